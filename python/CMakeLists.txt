# The build tree holds an importable package: links to the sources beside the extension modules.
set(staged ${CMAKE_CURRENT_BINARY_DIR}/gnuradio/fddcsi)
file(MAKE_DIRECTORY ${staged} ${PROJECT_BINARY_DIR}/bin ${PROJECT_BINARY_DIR}/share/gnuradio/grc)
file(GLOB leftovers RELATIVE ${staged} ${staged}/*)

# Leaves a correct link alone, since another process may be importing through it.
function(link_to target link)
    if(IS_SYMLINK ${link})
        file(READ_SYMLINK ${link} current)
    endif()
    if(NOT current STREQUAL target)
        file(CREATE_LINK ${target} ${link} SYMBOLIC)
    endif()
endfunction()

file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/fddcsi fddcsi/*)
list(REMOVE_ITEM entries __pycache__)
foreach(entry ${entries})
    link_to(${CMAKE_CURRENT_SOURCE_DIR}/fddcsi/${entry} ${staged}/${entry})
endforeach()
link_to(${FDDCSI_PYTHON} ${PROJECT_BINARY_DIR}/bin/python3)
link_to(${PROJECT_SOURCE_DIR}/grc ${PROJECT_BINARY_DIR}/share/gnuradio/grc/blocks)
configure_file(gnuradio_init.py.in gnuradio/__init__.py COPYONLY)
configure_file(build.json.in ${staged}/build.json @ONLY)
install(DIRECTORY fddcsi/ DESTINATION ${FDDCSI_PACKAGE_DIR} PATTERN __pycache__ EXCLUDE)
install(FILES ${staged}/build.json DESTINATION ${FDDCSI_PACKAGE_DIR})

# bindings/NAME.cc becomes gnuradio.fddcsi._NAME.
add_custom_target(fddcsi-module)
installed_relative_path(to_library ${FDDCSI_PACKAGE_DIR} ${FDDCSI_LIBRARY_DIR})
file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cc)
foreach(source ${bindings})
    get_filename_component(name ${source} NAME_WE)
    pybind11_add_module(_${name} NO_EXTRAS ${source})
    target_link_libraries(_${name} PRIVATE gnuradio-fddcsi)
    target_compile_options(_${name} PRIVATE -O1)
    set_target_properties(_${name} PROPERTIES
                          LIBRARY_OUTPUT_DIRECTORY ${staged} INSTALL_RPATH "$ORIGIN/${to_library}")
    install(TARGETS _${name} LIBRARY DESTINATION ${FDDCSI_PACKAGE_DIR})
    add_dependencies(fddcsi-module _${name})
    list(FILTER leftovers EXCLUDE REGEX "^_${name}\\..*so$")
endforeach()

target_compile_options(_loop PRIVATE -O2) # called a dozen times for each sounding

# What a deleted source left behind would still be importable.
list(REMOVE_ITEM leftovers ${entries} build.json __pycache__)
foreach(leftover ${leftovers})
    file(REMOVE ${staged}/${leftover})
endforeach()

# The command, for the build tree and for the installation.
set(to_site ../python)
configure_file(fddcsi.in ${PROJECT_BINARY_DIR}/bin/fddcsi @ONLY)
if(SKBUILD) # pip writes the script itself, and that calls this as a module.
    set(to_site .)
    configure_file(fddcsi.in installed/_fddcsi_command.py @ONLY)
    install(FILES ${CMAKE_CURRENT_BINARY_DIR}/installed/_fddcsi_command.py DESTINATION .)
else()
    installed_relative_path(to_site ${CMAKE_INSTALL_BINDIR} ${FDDCSI_SITE_DIR})
    configure_file(fddcsi.in installed/fddcsi @ONLY)
    install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/installed/fddcsi TYPE BIN)
endif()
