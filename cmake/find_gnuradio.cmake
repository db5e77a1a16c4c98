# Finds GNU Radio, the Python that imports it and the pybind11 that it was built with. Sets
# FDDCSI_PYTHON, FDDCSI_PYTHON_VERSION, FDDCSI_GNURADIO_VERSION, FDDCSI_GNURADIO_ABI,
# FDDCSI_PYBIND11_ABI and, unless the user has, GR_PYTHON_DIR.

# Sets `facts` to the output of probe_python.py, or clears it and sets `reason`.
function(probe_python python)
    # pip's build isolation hides the system's packages through the environment; -E undoes that.
    foreach(flag "" -E)
        execute_process(
            COMMAND ${python} ${flag} ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/probe_python.py
                    ${CMAKE_INSTALL_PREFIX}
            RESULT_VARIABLE failed OUTPUT_VARIABLE facts
            ERROR_VARIABLE errors ERROR_STRIP_TRAILING_WHITESPACE)
        if(NOT failed)
            set(facts "${facts}" PARENT_SCOPE)
            return()
        endif()
    endforeach()
    string(REGEX MATCH "[^\n]*$" last_line "${failed}\n${errors}")
    set(facts "" PARENT_SCOPE)
    set(reason "${last_line}" PARENT_SCOPE)
endfunction()

# The python3 beside GNU Radio's own programs comes before whichever leads PATH.
find_program(GNURADIO_CONFIG_INFO gnuradio-config-info)
get_filename_component(gnuradio_bin "${GNURADIO_CONFIG_INFO}" DIRECTORY)
string(REPLACE ":" ";" path "$ENV{PATH}")
set(FDDCSI_PYTHON "")
set(tried "")
foreach(directory ${gnuradio_bin} /usr/bin ${path})
    if(EXISTS ${directory}/python3 AND NOT ${directory} IN_LIST tried)
        list(APPEND tried ${directory})
        probe_python(${directory}/python3)
        if(facts)
            set(FDDCSI_PYTHON ${directory}/python3)
            break()
        endif()
        string(APPEND failures "  ${directory}/python3: ${reason}\n")
    endif()
endforeach()

if(PYTHON_EXECUTABLE AND NOT PYTHON_EXECUTABLE STREQUAL FDDCSI_PYTHON)
    probe_python(${PYTHON_EXECUTABLE})
    if(facts)
        set(FDDCSI_PYTHON ${PYTHON_EXECUTABLE})
    elseif(FDDCSI_PYTHON)
        message(FATAL_ERROR
            "${PYTHON_EXECUTABLE} cannot import GNU Radio (${reason}), but ${FDDCSI_PYTHON} can.\n"
            "  With CMake, pass: -DPYTHON_EXECUTABLE=${FDDCSI_PYTHON}\n"
            "  With pip, install into: ${FDDCSI_PYTHON} -m venv --system-site-packages DIRECTORY\n")
    endif()
endif()
if(NOT FDDCSI_PYTHON)
    message(FATAL_ERROR
        "No Python here can import GNU Radio:\n${failures}"
        "Install it (apt-get install gnuradio gnuradio-dev), or name its Python with "
        "-DPYTHON_EXECUTABLE. If the error names NumPy, remove the NumPy that pip put in front "
        "of the system's (python3 -m pip uninstall numpy).")
endif()

list(POP_FRONT facts FDDCSI_PYTHON_VERSION FDDCSI_GNURADIO_VERSION gnuradio_bindings site_directory)
if(NOT GR_PYTHON_DIR)
    # GNU Radio's own choice for the prefix /usr is a directory that Debian's Python never reads.
    set(GR_PYTHON_DIR ${site_directory})
endif()
set(PYTHON_EXECUTABLE ${FDDCSI_PYTHON} CACHE FILEPATH "A Python that can import GNU Radio")

find_package(Gnuradio 3.10 REQUIRED COMPONENTS fft)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" FDDCSI_GNURADIO_ABI ${FDDCSI_GNURADIO_VERSION})
if(NOT "${Gnuradio_VERSION}." MATCHES "^v?${FDDCSI_GNURADIO_ABI}[^0-9]")
    message(FATAL_ERROR
        "There are two GNU Radios: CMake found ${Gnuradio_VERSION} in ${Gnuradio_DIR}, but "
        "${FDDCSI_PYTHON} imports ${FDDCSI_GNURADIO_VERSION}. Choose one with -DGnuradio_DIR, "
        "-DPYTHON_EXECUTABLE or PYTHONPATH.")
endif()

# The pybind11 installed with GNU Radio comes before one from pip or conda.
get_filename_component(gnuradio_prefix "${gnuradio_bin}" DIRECTORY)
find_package(pybind11 REQUIRED CONFIG HINTS ${gnuradio_prefix} /usr NO_CMAKE_PATH)

# Two extension modules know each other's types only if this tag, which names pybind11's
# internals and the compiler's ABI, is the same in both.
file(WRITE ${PROJECT_BINARY_DIR}/CMakeFiles/pybind11_abi.cc
     "#include <pybind11/pybind11.h>\nfddcsi_abi PYBIND11_INTERNALS_ID\n")
list(TRANSFORM pybind11_INCLUDE_DIRS PREPEND -I OUTPUT_VARIABLE include_flags)
list(TRANSFORM PYTHON_INCLUDE_DIRS PREPEND -I OUTPUT_VARIABLE python_include_flags)
separate_arguments(user_flags UNIX_COMMAND "${CMAKE_CXX_FLAGS}")
execute_process(
    COMMAND ${CMAKE_CXX_COMPILER} ${user_flags} -std=gnu++17 -E -P ${include_flags}
            ${python_include_flags} ${PROJECT_BINARY_DIR}/CMakeFiles/pybind11_abi.cc
    COMMAND sed -n "s/[\" ]//g; s/^fddcsi_abi//p"
    OUTPUT_VARIABLE FDDCSI_PYBIND11_ABI OUTPUT_STRIP_TRAILING_WHITESPACE)
file(STRINGS ${gnuradio_bindings} gnuradio_abi REGEX "__pybind11_internals_v" LIMIT_COUNT 1)
string(REGEX MATCH "__pybind11_internals_v.*" gnuradio_abi "${gnuradio_abi}")
if(NOT FDDCSI_PYBIND11_ABI STREQUAL gnuradio_abi)
    message(FATAL_ERROR
        "Blocks made with pybind11 ${pybind11_VERSION} (${pybind11_DIR}) and "
        "${CMAKE_CXX_COMPILER} would not load into this GNU Radio:\n"
        "  GNU Radio has ${gnuradio_abi}\n  this build has ${FDDCSI_PYBIND11_ABI}\n"
        "Use the pybind11 and the compiler that GNU Radio was built with. On Debian and Ubuntu, "
        "install pybind11-dev and g++, leave any conda environment, and configure an empty "
        "directory without -Dpybind11_DIR or another CXX. Elsewhere, `gnuradio-config-info "
        "--pybind --cxx` names them.")
endif()
