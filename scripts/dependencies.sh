# Sourced by ./run: which system packages each job needs, and how to install them.

# Prints the Debian packages of the Python libraries whose purpose matches a pattern.
libraries_for() {
    awk -v use="$1" '!/^#/ && $4 != "optional" && $4 ~ use { print $2 }' \
        "$root/python/fddcsi/libraries.txt"
}

core_packages=(cmake ninja-build g++ pkg-config libeigen3-dev libfftw3-dev)
module_packages=("${core_packages[@]}" python3-dev python3-numpy pybind11-dev)
test_packages=(python3-pytest python3-pytest-xdist python3-hypothesis python3-venv libgtest-dev xvfb xauth
    python3-distributed python3-nbclient python3-ipykernel)
deb_packages=(dpkg-dev file)
docs_packages=(python3-venv libjs-katex)
mapfile -t demo_packages < <(libraries_for '^(everything|simulations)$')
mapfile -t library_packages < <(libraries_for .)
library_packages+=(gir1.2-gtk-3.0) # GRC needs it, and the gnuradio package does not say so.

# Someone who built GNU Radio from source must not get a second one, with a second UHD. Conda's
# does not count: the system's compiler cannot build for it.
has_own_gnuradio() {
    local program
    program=$(command -v gnuradio-config-info) &&
        [[ ! $program -ef /usr/bin/gnuradio-config-info && ! -d ${program%/*}/../conda-meta ]]
}

if command -v dpkg-query >/dev/null && ! has_own_gnuradio; then
    packaged_gnuradio=true
    module_packages+=(gnuradio gnuradio-dev)
else
    packaged_gnuradio=false
fi

# Prints those of its arguments that are not installed.
missing_packages() {
    local installed package
    installed=$(dpkg-query -W -f '${db:Status-Status}=${Package} ' "$@" 2>/dev/null || true)
    for package; do
        [[ " $installed" == *" installed=$package "* ]] || echo "$package"
    done | sort -u
}

install_missing() {
    local missing privileged=(env DEBIAN_FRONTEND=noninteractive)
    mapfile -t missing < <(missing_packages "$@")
    ((${#missing[@]})) || return 0
    if (($(id -u) != 0)); then
        command -v sudo >/dev/null ||
            die "packages are missing and there is no sudo. As root, run:" \
                "apt-get update && apt-get install ${missing[*]}"
        privileged=(sudo "${privileged[@]}")
    fi
    say "installing the missing packages: ${missing[*]}"
    "${privileged[@]}" true || die "ask an administrator to run: apt-get install ${missing[*]}"

    local apt=(apt-get -q -y -o DPkg::Lock::Timeout=600)
    local install=("${apt[@]}" install --no-install-recommends --no-remove "${missing[@]}")
    if "${install[@]}" --simulate &>/dev/null && "${privileged[@]}" "${install[@]}"; then return; fi
    # The lists are absent or stale, or an earlier installation was interrupted. An unreachable
    # repository of no concern to us fails the update, so only the last step decides.
    "${privileged[@]}" dpkg --configure --pending || true
    "${privileged[@]}" "${apt[@]}" update || true
    "${privileged[@]}" "${install[@]}" || die "could not install: ${missing[*]}"
}

need_packages() {
    if [[ -n ${FDDCSI_NO_INSTALL:-} ]] || ! command -v dpkg-query >/dev/null; then return; fi
    [[ -z $(missing_packages "$@") ]] || locked "$build" install_missing "$@"
    # Which Python this is shows only now. tomllib arrived in 3.11.
    if [[ $(readlink /usr/bin/python3) == python3.10 ]]; then
        locked "$build" install_missing python3-tomli
    fi
}

fill_venv() {
    local venv=$1 python=$2 requirements=$3 wanted
    shift 3
    # A venv holds absolute paths, and belongs to one Python.
    wanted=$(echo "$venv" && readlink -f "$python" && cat "$requirements")
    [[ -f $venv/.filled && $(<"$venv/.filled") == "$wanted" ]] && return
    say "installing ${requirements#"$root"/} from PyPI into ${venv#"$root"/}"
    "$python" -I -m venv --clear "$@" "$venv"
    # Without dependencies, pip cannot put another NumPy in front of GNU Radio's.
    "$venv/bin/python" -I -m pip install --quiet --no-deps --requirement "$requirements"
    echo "$wanted" >"$venv/.filled"
}

# make_venv DIRECTORY PYTHON REQUIREMENTS [VENV_OPTION...]
make_venv() { locked "$build" fill_venv "$@"; }
