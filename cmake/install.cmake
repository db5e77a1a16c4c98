# What is installed as it stands in the source tree, and the way back.
install(DIRECTORY grc/ DESTINATION ${FDDCSI_DATA_DIR}/gnuradio/grc/blocks OPTIONAL)
install(DIRECTORY examples/ DESTINATION ${FDDCSI_DATA_DIR}/gnuradio/examples/fddcsi OPTIONAL
        PATTERN *.py EXCLUDE PATTERN __pycache__ EXCLUDE PATTERN .ipynb_checkpoints EXCLUDE)
if(SKBUILD)
    return()
endif()

install(DIRECTORY include/ TYPE INCLUDE)
install(DIRECTORY docs TYPE DOC OPTIONAL PATTERN conf.py EXCLUDE PATTERN _* EXCLUDE)
install(FILES README.md TYPE DOC OPTIONAL)
install(FILES LICENSE TYPE DOC RENAME copyright)

add_custom_target(uninstall VERBATIM
    COMMAND ${FDDCSI_PYTHON} ${CMAKE_CURRENT_LIST_DIR}/uninstall.py
            ${PROJECT_BINARY_DIR}/install_manifest.txt)
