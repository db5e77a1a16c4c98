cmake_minimum_required(VERSION 3.18)
project(gr-fddcsi VERSION 0.1.0 LANGUAGES C CXX)

option(FDDCSI_WERROR "Treat compiler warnings as errors" OFF)
if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Gnuradio 3.10 REQUIRED)
find_package(Eigen3 3.4 REQUIRED NO_MODULE)
find_package(PkgConfig REQUIRED)
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3f)
include(GNUInstallDirs)

add_compile_options(-Wall -Wextra $<$<BOOL:${FDDCSI_WERROR}>:-Werror>)

enable_testing()
add_subdirectory(lib)
add_subdirectory(python)

install(DIRECTORY grc/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/grc/blocks)
install(DIRECTORY examples/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/examples/fddcsi)
