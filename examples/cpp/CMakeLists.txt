# cmake -S examples/cpp -B build/example -DCMAKE_PREFIX_PATH=<where lmmcore is installed>
cmake_minimum_required(VERSION 3.22)
project(lmmcore_examples LANGUAGES CXX)

set(LMMCORE_SOURCES "" CACHE PATH "A clone of lmmcore to build, in place of an installed one")
if(LMMCORE_SOURCES)
  add_subdirectory(${LMMCORE_SOURCES} lmmcore)
else()
  find_package(lmmcore 0.2 REQUIRED)
endif()

foreach(example european_swaption bermudan_swaption)
  add_executable(${example} ${example}.cpp)
  target_link_libraries(${example} PRIVATE lmmcore::lmmcore)
endforeach()
