find_package(GTest REQUIRED)
include(GoogleTest)

add_library(mtsift_test_support STATIC support/simulation.cpp)
target_include_directories(mtsift_test_support PUBLIC .)
target_link_libraries(mtsift_test_support PUBLIC mtsift GTest::gtest_main)
# As in the library, Eigen's vector code would only cost build time.
target_compile_definitions(mtsift_test_support PUBLIC EIGEN_DONT_VECTORIZE)

# The threaded tests are a program of their own, which is all that the thread sanitizer needs.
add_executable(mtsift_thread_tests threads.cpp)
target_link_libraries(mtsift_thread_tests PRIVATE mtsift_test_support)
gtest_discover_tests(mtsift_thread_tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES
                     PROPERTIES LABELS threads TIMEOUT 300)

file(GLOB test_sources CONFIGURE_DEPENDS test_*.cpp)
add_executable(mtsift_tests ${test_sources})
target_link_libraries(mtsift_tests PRIVATE mtsift_test_support)
target_include_directories(mtsift_tests PRIVATE ../src)
set_target_properties(mtsift_tests PROPERTIES UNITY_BUILD_BATCH_SIZE 3)
target_precompile_headers(mtsift_tests PRIVATE <Eigen/Core> <gtest/gtest.h>)
gtest_discover_tests(mtsift_tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES PROPERTIES TIMEOUT 300)
