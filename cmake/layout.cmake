# Where things are installed. They find each other by relative paths, so the prefix can be chosen
# at install time and nobody needs ldconfig.
include(GNUInstallDirs)

if(SKBUILD) # pip: the prefix is the environment's site-packages.
    set(FDDCSI_SITE_DIR .)
    set(FDDCSI_LIBRARY_DIR gnuradio/fddcsi)
    set(FDDCSI_DATA_DIR ${SKBUILD_DATA_DIR}/share)
else()
    set(FDDCSI_SITE_DIR ${GR_PYTHON_DIR})
    set(FDDCSI_LIBRARY_DIR ${CMAKE_INSTALL_LIBDIR})
    set(FDDCSI_DATA_DIR ${CMAKE_INSTALL_DATADIR})
endif()
set(FDDCSI_PACKAGE_DIR ${FDDCSI_SITE_DIR}/gnuradio/fddcsi)

# For a GNU Radio outside the system's library path.
set(CMAKE_INSTALL_RPATH_USE_LINK_PATH ON)

function(installed_relative_path result from to)
    get_filename_component(from ${from} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
    get_filename_component(to ${to} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
    file(RELATIVE_PATH path ${from} ${to})
    set(${result} "${path}" PARENT_SCOPE)
endfunction()
