find_package(Threads REQUIRED)

add_executable(lmmcore_tests
  main.cpp test_api.cpp test_dispatch.cpp test_functions.cpp test_philox.cpp test_released.cpp
  test_threads.cpp)
target_link_libraries(lmmcore_tests PRIVATE lmmcore_lane_functions Threads::Threads)

# For the Python tests, which compare the lane functions with SciPy.
add_executable(lmmcore_evaluate evaluate.cpp)
target_link_libraries(lmmcore_evaluate PRIVATE lmmcore_lane_functions)

add_library(lmmcore_lane_functions STATIC lane_functions.cpp)
lmmcore_add_for_each_set(lmmcore_lane_functions lane_functions_for_set.cpp)
target_include_directories(lmmcore_lane_functions PUBLIC ..)
target_compile_options(lmmcore_lane_functions PUBLIC ${lmmcore_warnings})
target_link_libraries(lmmcore_lane_functions PUBLIC lmmcore)

foreach(group api dispatch functions philox released threads)
  add_test(NAME ${group} COMMAND lmmcore_tests ${group})
endforeach()

# For the Python tests, which export options for it.
add_executable(bermudan_swaption ${lmmcore_SOURCE_DIR}/examples/cpp/bermudan_swaption.cpp)
target_link_libraries(bermudan_swaption PRIVATE lmmcore)
