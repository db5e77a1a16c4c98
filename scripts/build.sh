# Sourced by ./run: incremental builds that leave the caller's stdin and stdout alone.

# locked DIRECTORY COMMAND...: runs the command while no other ./run works in the directory.
locked() {
    mkdir -p "$1"
    (
        flock --nonblock 9 || { say "waiting for another ./run to finish building" && flock 9; }
        "${@:2}"
    ) 9>"$1/.lock" </dev/null >&2
}

# One job a core, but no more than memory holds: Eigen costs the compiler up to 1.5 GB.
job_count() {
    awk -v cores="$(nproc)" '/^MemTotal/ { fit = int($2 / 1500000) }
        END { print (fit < 1 ? 1 : fit < cores ? fit : cores) }' /proc/meminfo
}

# Upgraded packages keep their files' old dates, so Ninja would not notice them.
toolchain_versions() {
    dpkg-query -W -f '${Version} ' g++ gnuradio-dev python3-dev pybind11-dev 2>/dev/null || true
}

discard_if_stale() {
    local tree=$1 cache=$1/CMakeCache.txt
    [[ -f $cache ]] || return 0
    if ! grep -qxF "CMAKE_CACHEFILE_DIR:INTERNAL=$tree" "$cache" ||
        ! grep -qxF "CMAKE_GENERATOR:INTERNAL=Ninja" "$cache" ||
        [[ -f $tree/.toolchain && $(<"$tree/.toolchain") != "$(toolchain_versions)" ]]; then
        say "$tree was made elsewhere or by other tools: building afresh"
        rm -rf "${tree:?}"/{.configured,.toolchain,build.ninja,CMakeFiles,bin,lib,python,tests} "$cache"
    fi
}

configure() {
    local tree=$1 wanted
    shift
    set -- "$@" -DCMAKE_CXX_COMPILER_LAUNCHER="$(command -v ccache || true)"
    # GoogleTest arrives with the first `./run test`, and CMake has to look for it again then.
    wanted="$* $([[ ! -d /usr/include/gtest ]] || echo gtest)"
    # The tree remembers this setting until it is given again.
    if [[ -n ${FDDCSI_WERROR:-} ]] &&
        ! grep -qsxF "FDDCSI_WERROR:BOOL=$FDDCSI_WERROR" "$tree/CMakeCache.txt"; then
        set -- "$@" -DFDDCSI_WERROR="$FDDCSI_WERROR"
    elif [[ -f $tree/build.ninja && -f $tree/CMakeCache.txt && -f $tree/.configured &&
        $(<"$tree/.configured") == "$wanted" ]]; then
        return
    fi
    rm -f "$tree/.configured"
    cmake -S "$root" -B "$tree" -G Ninja -Wno-dev "$@" >"$tree/configure.log" || {
        # What a failed search cached would outlive its cure.
        rm -f "$tree/CMakeCache.txt"
        die "CMake failed; its log is $tree/configure.log"
    }
    toolchain_versions >"$tree/.toolchain"
    echo "$wanted" >"$tree/.configured"
}

configure_and_build() {
    local tree=$1 target=$2
    shift 2
    if $packaged_gnuradio; then
        # A conda or pyenv on the paths would lend CMake its own compiler, Boost or Python.
        PATH=/usr/bin:/bin
        unset CC CXX CFLAGS CXXFLAGS CPPFLAGS LDFLAGS CMAKE_PREFIX_PATH CONDA_PREFIX VIRTUAL_ENV \
            PYTHONHOME PYTHONPATH
    fi
    # Lets clones and the package builds share compiled files.
    export CCACHE_BASEDIR=$root
    discard_if_stale "$tree"
    configure "$tree" "$@"
    cd "$tree"
    ninja -j "${CMAKE_BUILD_PARALLEL_LEVEL:-$(job_count)}" "$target" 2>&1 |
        sed -u '/Re-checking globbed directories\|^ninja: no work to do\|^-- /d'
}

# build_target TREE TARGET [CMAKE_OPTION...]
build_target() { locked "$1" configure_and_build "$@"; }

build_module() { build_target "$build" fddcsi-module; }
