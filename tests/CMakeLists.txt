find_package(GTest QUIET)
if(GTest_FOUND)
    add_subdirectory(cpp)
else()
    message(STATUS "ctest will leave out the C++ tests: install libgtest-dev")
endif()

if(TARGET fddcsi-module)
    set(with_build ${PROJECT_SOURCE_DIR}/scripts/with-build ${PROJECT_BINARY_DIR})
    add_test(NAME doctor COMMAND ${with_build} fddcsi doctor)

    execute_process(COMMAND ${FDDCSI_PYTHON} -c "import hypothesis, pytest"
                    RESULT_VARIABLE missing ERROR_QUIET)
    if(missing)
        message(STATUS "ctest will leave out the Python tests: "
                       "install python3-pytest and python3-hypothesis")
    else()
        add_test(NAME python COMMAND ${with_build} python3 -m pytest --ignore tests/test_cpp.py
                 WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
    endif()
endif()
