cmake_minimum_required(VERSION 3.20)

set(version_file ${CMAKE_CURRENT_SOURCE_DIR}/python/mtsift/_base/version.py)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${version_file})
file(STRINGS ${version_file} version_line REGEX "^__version__ = ")
# CMake takes only the numbers of a version such as 0.2.0rc1.
if(NOT version_line MATCHES "\"([0-9]+(\\.[0-9]+)*)")
  message(FATAL_ERROR "${version_file} needs a line such as __version__ = \"1.2.3\"")
endif()
project(mtsift VERSION ${CMAKE_MATCH_1} LANGUAGES CXX)

option(MTSIFT_PYTHON "Build the Python module in place of the C++ package" OFF)
option(MTSIFT_WERROR "Treat compiler warnings as errors" OFF)
option(MTSIFT_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
if(SKBUILD)
  set(MTSIFT_PYTHON ON)
endif()

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "mtsift needs the vector extensions of GCC or Clang (on Windows: -T ClangCL)")
endif()
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

# Eigen comes from the Python package cmeel-eigen if that is there, else from the system.
if(MTSIFT_PYTHON)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
  execute_process(COMMAND "${Python_EXECUTABLE}" -m cmeel cmake
                  OUTPUT_VARIABLE eigen_prefix OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  file(TO_CMAKE_PATH "${eigen_prefix}" eigen_prefix)  # it is a search path, perhaps of several
endif()
find_package(Eigen3 CONFIG REQUIRED HINTS ${eigen_prefix})
find_package(Threads REQUIRED)

if(MSVC)
  set(gnu "/clang:")
endif()
# No -ffast-math: NaN marks a gap.
add_compile_options(${gnu}-Wall ${gnu}-Wextra ${gnu}-Wshadow ${gnu}-fno-math-errno)
if(MTSIFT_WERROR)
  add_compile_options(${gnu}-Werror)
endif()
if(MTSIFT_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all)
  link_libraries(-fsanitize=address,undefined)
endif()

# Each folder includes only from those before it, and from simd/.
add_library(mtsift STATIC)
foreach(folder support series spectra bands regression estimators text api)
  file(GLOB sources CONFIGURE_DEPENDS cpp/src/${folder}/*.cpp)
  target_sources(mtsift PRIVATE ${sources})
endforeach()
target_include_directories(mtsift PRIVATE cpp/src)
target_include_directories(mtsift PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
                                         $<INSTALL_INTERFACE:include>)
# Eigen handles only small matrices here, which gain nothing from its vector code but build time.
# The fixed alignments let programs built with other flags pass matrices in and out.
target_compile_definitions(mtsift PRIVATE EIGEN_DONT_VECTORIZE
                                  PUBLIC EIGEN_MAX_ALIGN_BYTES=64 EIGEN_MAX_STATIC_ALIGN_BYTES=16)
target_precompile_headers(mtsift PRIVATE <Eigen/Core> <algorithm> <functional> <thread> <vector>)
target_compile_features(mtsift PUBLIC cxx_std_20)
target_link_libraries(mtsift PUBLIC Eigen3::Eigen Threads::Threads)

# The inner loops are built once for each instruction set, each in a namespace of its own.
file(GLOB vector_sources CONFIGURE_DEPENDS cpp/src/simd/*.cpp)
function(add_instruction_set name vector_bytes)
  list(TRANSFORM ARGN PREPEND "${gnu}")
  add_library(mtsift_${name} OBJECT ${vector_sources})
  target_compile_definitions(mtsift_${name} PRIVATE MTSIFT_ISA=${name} MTSIFT_VECTOR_BYTES=${vector_bytes})
  target_compile_options(mtsift_${name} PRIVATE ${gnu}-ffp-contract=fast ${ARGN})
  target_sources(mtsift PRIVATE $<TARGET_OBJECTS:mtsift_${name}>)
endfunction()

add_instruction_set(baseline 16)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  target_compile_definitions(mtsift PRIVATE MTSIFT_X86_64)
  add_instruction_set(avx2 32 -mavx2 -mfma)
  add_instruction_set(avx512 64 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma -mprefer-vector-width=512)
endif()

if(MTSIFT_PYTHON)
  file(GLOB bindings CONFIGURE_DEPENDS cpp/bindings/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${bindings})
  target_link_libraries(_core PRIVATE mtsift)
  # The bindings hold no loops, and would take minutes to optimise.
  target_compile_options(_core PRIVATE ${gnu}-O1)
  target_compile_definitions(_core PRIVATE EIGEN_DONT_VECTORIZE)
  set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  set_target_properties(mtsift PROPERTIES CXX_VISIBILITY_PRESET hidden)
  install(TARGETS _core DESTINATION mtsift)
else()
  include(CMakePackageConfigHelpers)
  add_library(mtsift::mtsift ALIAS mtsift)
  install(TARGETS mtsift EXPORT mtsift)
  install(DIRECTORY cpp/include/ TYPE INCLUDE)
  install(EXPORT mtsift NAMESPACE mtsift:: FILE mtsift-targets.cmake DESTINATION lib/cmake/mtsift)
  configure_file(cpp/mtsift-config.cmake.in mtsift-config.cmake @ONLY)
  write_basic_package_version_file(mtsift-config-version.cmake COMPATIBILITY AnyNewerVersion)
  install(FILES ${PROJECT_BINARY_DIR}/mtsift-config.cmake ${PROJECT_BINARY_DIR}/mtsift-config-version.cmake
          DESTINATION lib/cmake/mtsift)
endif()
