find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

# DLPack's header, from whichever is installed of two packages that ship it.
execute_process(
  COMMAND ${Python_EXECUTABLE} -c "from importlib.util import find_spec as find; print(*(
    s.submodule_search_locations[0] for s in map(find, ('tvm_ffi', 'torch')) if s), sep=';', end='')"
  OUTPUT_VARIABLE lmmcore_dlpack_packages)
find_path(lmmcore_dlpack dlpack.h PATHS ${lmmcore_dlpack_packages}
  PATH_SUFFIXES include/dlpack include/ATen NO_DEFAULT_PATH NO_CACHE)
if(NOT lmmcore_dlpack)
  message(FATAL_ERROR "dlpack.h was not found. Install torch or apache-tvm-ffi, and build again.")
endif()
# Alone in a folder, so that nothing else of that package is seen and its place does not matter.
configure_file(${lmmcore_dlpack}/dlpack.h ${CMAKE_CURRENT_BINARY_DIR}/include/dlpack/dlpack.h COPYONLY)

function(lmmcore_add_extension target)
  pybind11_add_module(${target} NO_EXTRAS ${lmmcore_SOURCE_DIR}/cpp/bindings/module.cpp)
  target_include_directories(${target} PRIVATE ${lmmcore_SOURCE_DIR}/cpp)
  target_include_directories(${target} SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/include)
  target_link_libraries(${target} PRIVATE lmmcore)
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    # Keep the engine private, so that a host program's own copy cannot replace parts of it.
    target_link_options(${target} PRIVATE LINKER:--exclude-libs,ALL)
  endif()
endfunction()
