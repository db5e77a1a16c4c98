find_package(pybind11 REQUIRED)

# The build tree holds an importable package: links to the sources beside the extension modules.
set(staged ${CMAKE_CURRENT_BINARY_DIR}/gnuradio/fddcsi)
file(MAKE_DIRECTORY ${staged})
file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/fddcsi fddcsi/*)
foreach(entry ${entries})
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/fddcsi/${entry} ${staged}/${entry} SYMBOLIC)
endforeach()

add_custom_target(fddcsi-module)

# bindings/NAME.cc becomes gnuradio.fddcsi._NAME.
file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cc)
foreach(source ${bindings})
    get_filename_component(name ${source} NAME_WE)
    pybind11_add_module(_${name} NO_EXTRAS ${source})
    target_link_libraries(_${name} PRIVATE gnuradio-fddcsi)
    target_compile_options(_${name} PRIVATE -O1)
    set_target_properties(_${name} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${staged})
    add_dependencies(fddcsi-module _${name})
endforeach()

configure_file(fddcsi.in ${PROJECT_BINARY_DIR}/bin/fddcsi @ONLY)
file(CREATE_LINK ${PYTHON_EXECUTABLE} ${PROJECT_BINARY_DIR}/bin/python3 SYMBOLIC)
