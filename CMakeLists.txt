cmake_minimum_required(VERSION 3.20)
project(latentrank LANGUAGES CXX)

option(LATENTRANK_WERROR "Treat compiler warnings as errors" OFF)
option(LATENTRANK_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

set(PYBIND11_FINDPYTHON ON)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS cpp/*.cpp)
pybind11_add_module(_core NO_EXTRAS ${sources})
target_compile_features(_core PRIVATE cxx_std_20)
target_include_directories(_core PRIVATE cpp)
target_link_libraries(_core PRIVATE Threads::Threads)

if(MSVC)
  target_compile_options(_core PRIVATE /W3 /bigobj)
else()
  # No fused multiply-add, so that a seed gives one result on every processor.
  target_compile_options(_core PRIVATE -Wall -Wextra -Wshadow -Wpedantic -ffp-contract=off
                                       -fno-math-errno -Wno-psabi)
  if(LATENTRANK_WERROR)
    target_compile_options(_core PRIVATE -Werror)
  endif()
  if(LATENTRANK_SANITIZE)
    target_compile_definitions(_core PRIVATE _GLIBCXX_ASSERTIONS)
    target_compile_options(_core PRIVATE -O1 -g1 -fsanitize=address,undefined,float-cast-overflow
                                         -fno-sanitize-recover=all)
    target_link_options(_core PRIVATE -fsanitize=address,undefined)
  endif()
endif()

install(TARGETS _core DESTINATION latentrank)
