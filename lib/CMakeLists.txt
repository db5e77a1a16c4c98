# The algorithms know nothing of GNU Radio, so the C++ tests link them alone.
file(GLOB core_sources CONFIGURE_DEPENDS model/*.cc estimation/*.cc downlink/*.cc loop/*.cc waveform/*.cc)
find_package(Volk REQUIRED)
add_library(fddcsi-core OBJECT ${core_sources})
file(GLOB frozen_sources CONFIGURE_DEPENDS downlink/version1/*.cc)
target_sources(fddcsi-core PRIVATE ${frozen_sources})
target_include_directories(fddcsi-core PUBLIC ${PROJECT_SOURCE_DIR}/include .)
target_link_libraries(fddcsi-core PUBLIC Eigen3::Eigen PkgConfig::FFTW Volk::volk)
# Inputs are checked for NaN once, so complex products need not check again.
target_compile_options(fddcsi-core PRIVATE -fcx-limited-range -fno-math-errno)

# Both ends of a link must compute a report's model to the last bit, on any processor.
set_source_files_properties(loop/gain_coder.cc PROPERTIES COMPILE_OPTIONS -ffp-contract=off)

if(FDDCSI_SANITIZE)
    return()
endif()

file(GLOB block_sources CONFIGURE_DEPENDS blocks/*.cc)
add_library(gnuradio-fddcsi SHARED ${block_sources})
target_include_directories(gnuradio-fddcsi PUBLIC ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(gnuradio-fddcsi PUBLIC gnuradio::gnuradio-runtime
                      PRIVATE fddcsi-core gnuradio::gnuradio-fft)
if(NOT SKBUILD) # A wheel cannot hold the links that a versioned library needs.
    set_target_properties(gnuradio-fddcsi PROPERTIES
                          SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
endif()
install(TARGETS gnuradio-fddcsi LIBRARY DESTINATION ${FDDCSI_LIBRARY_DIR})
