# The target `package` makes a .deb for the distribution that it is built on.
if(SKBUILD OR NOT CMAKE_INSTALL_PREFIX STREQUAL "/usr")
    return()
endif()

# Appends the dependency on one release series of a package: 3.10.5 means >= 3.10.5, << 3.10.6.
function(depend_on_series package version)
    string(REGEX MATCH "^(.*\\.)([0-9]+)$" _ ${version})
    math(EXPR next "${CMAKE_MATCH_2} + 1")
    set(depends ${depends} "${package} (>= ${version}~)" "${package} (<< ${CMAKE_MATCH_1}${next}~)"
        PARENT_SCOPE)
endfunction()

set(depends "")
depend_on_series(gnuradio ${FDDCSI_GNURADIO_ABI})
depend_on_series(python3 ${FDDCSI_PYTHON_VERSION})
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS python/fddcsi/libraries.txt)
file(STRINGS python/fddcsi/libraries.txt libraries REGEX "^[^#]")
foreach(library ${libraries})
    string(REGEX MATCH "^[^ ]+ +([^ ]+) +[^ ]+ +([^ ]+)" _ ${library})
    if(CMAKE_MATCH_2 STREQUAL "optional")
        list(APPEND suggests ${CMAKE_MATCH_1})
    else()
        list(APPEND depends ${CMAKE_MATCH_1})
    endif()
endforeach()
list(JOIN suggests ", " CPACK_DEBIAN_PACKAGE_SUGGESTS)
if(FDDCSI_PYTHON_VERSION VERSION_LESS 3.11)
    list(APPEND depends python3-tomli)
endif()
list(JOIN depends ", " CPACK_DEBIAN_PACKAGE_DEPENDS)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The gr-fddcsi contributors")
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION comm)
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "Blocks, an array API and the fddcsi command. A base station finds the paths\nin an uplink sounding and rebuilds the downlink channel from a few reported gains.")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA
    ${CMAKE_CURRENT_LIST_DIR}/deb/postinst ${CMAKE_CURRENT_LIST_DIR}/deb/prerm)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_VERBATIM_VARIABLES ON)
include(CPack)
