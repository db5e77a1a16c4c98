file(GLOB sources CONFIGURE_DEPENDS *.cc)
add_executable(fddcsi-tests ${sources})
target_link_libraries(fddcsi-tests PRIVATE fddcsi-core GTest::gtest_main)
# The tests' own code is not worth optimising; the core that they call still is.
target_compile_options(fddcsi-tests PRIVATE -O1)
set_target_properties(fddcsi-tests PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

add_test(NAME cpp COMMAND fddcsi-tests)
