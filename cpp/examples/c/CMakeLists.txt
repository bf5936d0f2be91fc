# A project in C alone. It needs neither Eigen nor a C++ compiler.
cmake_minimum_required(VERSION 3.20)
project(mtsift_c_example LANGUAGES C)

find_package(mtsift REQUIRED)

add_executable(stream_c stream.c)
target_link_libraries(stream_c PRIVATE mtsift::c)
