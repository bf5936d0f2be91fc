cmake_minimum_required(VERSION 3.20)
project(mtsift_examples LANGUAGES CXX)

find_package(mtsift REQUIRED)

add_executable(impedance_cpp impedance.cpp)
target_link_libraries(impedance_cpp PRIVATE mtsift::mtsift)

include(CheckLanguage)
check_language(Fortran)
if(CMAKE_Fortran_COMPILER)
  enable_language(Fortran)
  add_executable(impedance_fortran impedance.f90)
  target_link_libraries(impedance_fortran PRIVATE mtsift::c)
endif()
