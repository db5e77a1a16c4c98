"""Installs the project in each documented way and uses it from outside the checkout.

Run by `./run packages`. The two system-wide checks run only with CI=true or
FDDCSI_SYSTEM_CHECKS=1, never over an existing installation, and uninstall afterwards.
"""

import json
import os
import shutil
from pathlib import Path

import pytest
from support.commands import BUILD, PYTHON, ROOT, attempt, output_of

pytestmark = pytest.mark.packages

EXAMPLE = "simulated_loop.grc"
WHERE_IS_THE_MODULE = "from gnuradio import fddcsi; print(fddcsi.__file__)"
WHERE_ARE_THE_BLOCKS = """if True:
    from gnuradio import gr
    from gnuradio.grc.core.platform import Platform
    platform = Platform(version=gr.version(), prefs=gr.prefs())
    platform.build_library()
    print(platform.blocks["fddcsi_link"].loaded_from)
"""


@pytest.fixture
def system():
    if os.environ.get("CI") != "true" and not os.environ.get("FDDCSI_SYSTEM_CHECKS"):
        pytest.skip("installs system-wide; set FDDCSI_SYSTEM_CHECKS=1 to allow that")
    if system_files():
        pytest.skip("gr-fddcsi is installed on this machine")
    yield [] if os.geteuid() == 0 else ["sudo"]
    assert not system_files()


def system_files():
    places = ("bin", "lib", "lib/*", "lib/python3*/*/gnuradio", "include/gnuradio", "share/doc")
    patterns = [f"{place}/*fddcsi*" for place in (*places, "share/gnuradio/*", "share/*/grc/*")]
    return [file for top in ("/usr", "/usr/local") for p in patterns for file in Path(top).glob(p)]


@pytest.fixture
def clone(tmp_path):
    """The working tree's files, uncommitted ones too, as a git repository elsewhere."""
    root = tmp_path / "my clone"
    names = output_of("git", "ls-files", "-zco", "--exclude-standard", cwd=ROOT).split("\0")
    for name in names:
        if (ROOT / name).is_file():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, root / name)
    git = ("git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false")
    for words in (["init"], ["add", "."], ["commit", "--message=Copy"]):
        output_of(*git, *words, cwd=root)
    return root


def check_installed(prefix, home, point_grc):
    """The command simulates; then, after the documented step if any, Python and GRC find it all."""
    options = {"cwd": home, "HOME": home}
    command = prefix / "bin/fddcsi"
    result = json.loads(output_of(command, "simulate", "--soundings", 3, "--json", **options))
    assert result["completed"] == 3

    setup = 'eval "$("$0" doctor --env)"; ' if point_grc else ""
    shell = ("sh", "-ec", setup + 'exec "$@"', command)
    assert "GRC finds all" in output_of(*shell, "fddcsi", "doctor", **options)
    for question in (WHERE_IS_THE_MODULE, WHERE_ARE_THE_BLOCKS):
        assert output_of(*shell, PYTHON, "-c", question, **options).startswith(f"{prefix}/")
    output_of(*shell, "grcc", prefix / "share/gnuradio/examples/fddcsi" / EXAMPLE, **options)
    assert any("fddcsi.base_station" in program.read_text() for program in home.glob("*.py"))

    examples = {file.name for file in (prefix / "share/gnuradio/examples/fddcsi").iterdir()}
    assert {"error_against_bits.ipynb", "paper_n310.toml"} <= examples

    for extension in prefix.glob("lib/python3*/*/gnuradio/fddcsi/*.so"):
        assert str(ROOT) not in output_of("readelf", "--dynamic", extension)


def check_build_tree_comes_first(home):
    for question in (WHERE_IS_THE_MODULE, WHERE_ARE_THE_BLOCKS):
        answer = output_of(ROOT / "run", "exec", "python3", "-c", question, HOME=home)
        assert answer.startswith(f"{ROOT}/")


@pytest.fixture
def install_manifest():
    """Keeps the record of the user's own installation, which each install overwrites."""
    manifest = BUILD / "install_manifest.txt"
    kept = manifest.read_text() if manifest.exists() else None
    manifest.unlink(missing_ok=True)
    yield manifest
    manifest.unlink(missing_ok=True)
    if kept is not None:
        manifest.write_text(kept)


def test_cmake_install_with_the_prefix_given_late(tmp_path, install_manifest):
    prefix = tmp_path / "my prefix"
    output_of("cmake", "--install", BUILD, "--prefix", prefix)
    check_installed(prefix, tmp_path, point_grc=True)
    output_of("cmake", "--build", BUILD, "--target", "uninstall")
    assert not [path for path in prefix.rglob("*") if not path.is_dir() or "fddcsi" in path.name]


def test_make_ctest_and_make_install_to_a_custom_prefix(clone, tmp_path):
    prefix, build = tmp_path / "prefix", clone / "build"
    # No file compiled by Ninja is reused here, so an unoptimised build saves minutes.
    output_of(
        *("cmake", "-S", clone, "-B", build, f"-DCMAKE_INSTALL_PREFIX={prefix}"),
        *("-DCMAKE_BUILD_TYPE=None", "-DCMAKE_DISABLE_FIND_PACKAGE_GTest=ON"),
    )
    output_of("make", "-j2", "install", cwd=build)
    assert "0 tests failed out of 1" in output_of("ctest", "-R", "doctor", cwd=build)
    shutil.rmtree(clone)
    check_installed(prefix, tmp_path, point_grc=True)


def test_cmake_install_to_the_default_prefix(tmp_path, install_manifest, system):
    try:
        output_of(*system, "cmake", "--install", BUILD)
        check_installed(Path("/usr/local"), tmp_path, point_grc=False)
        check_build_tree_comes_first(tmp_path)
    finally:
        output_of(*system, PYTHON, ROOT / "cmake/uninstall.py", install_manifest)


@pytest.fixture(scope="module")
def deb():
    return output_of(ROOT / "run", "deb").strip()


def test_the_deb_depends_on_this_gnu_radio_and_python(deb):
    depends = output_of("dpkg-deb", "--field", deb, "Depends")
    for needed in ("libgnuradio-runtime3.10.", "gnuradio (<< 3.10.", "python3 (<< 3.", "scipy"):
        assert needed in depends
    assert "distributed" not in depends
    assert "python3-distributed" in output_of("dpkg-deb", "--field", deb, "Suggests")


def test_the_deb_installs_and_leaves_nothing_behind(deb, tmp_path, system):
    try:
        output_of(*system, "dpkg", "--install", deb)
        check_installed(Path("/usr"), tmp_path, point_grc=False)
        check_build_tree_comes_first(tmp_path)
    finally:
        output_of(*system, "dpkg", "--purge", "gr-fddcsi")


def test_pip_install_leaves_numpy_alone(clone, tmp_path):
    venv = tmp_path / "my venv"
    output_of(PYTHON, "-m", "venv", "--system-site-packages", venv)
    # The same relative paths and flags as ./run's build, so that ccache has it all.
    werror = "FDDCSI_WERROR:BOOL=ON" in (BUILD / "CMakeCache.txt").read_text()
    output_of(
        *(venv / "bin/pip", "install", f"git+{clone.as_uri()}"),
        TMPDIR=tmp_path,
        CCACHE_BASEDIR=tmp_path,
        SKBUILD_BUILD_DIR="build",
        CMAKE_ARGS=f"-DCMAKE_CXX_COMPILER_LAUNCHER=ccache -DFDDCSI_WERROR={werror}",
        CXX="c++",
    )
    where_is_numpy = ("-c", "import numpy; print(numpy.__file__)")
    assert output_of(venv / "bin/python", *where_is_numpy) == output_of(PYTHON, *where_is_numpy)
    assert "fddcsi" in output_of(venv / "bin/python", "-c", WHERE_IS_THE_MODULE)
    check_installed(venv, tmp_path, point_grc=True)


def test_run_survives_a_foreign_python_deleted_sources_and_a_move(clone, tmp_path):
    (tmp_path / "python3").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "python3").chmod(0o755)
    extras = [clone / "python/fddcsi/extra.py", clone / "python/bindings/spare.cc"]
    for extra in extras:
        extra.touch()
    output_of(clone / "run", "exec", "fddcsi", "--help", PATH=f"{tmp_path}:/usr/bin:/bin")

    staged = clone / "build/python/gnuradio/fddcsi"
    before = {path.name.split(".")[0] for path in staged.iterdir()}
    for extra in extras:
        extra.unlink()
    output_of(clone / "run", "exec", "true")
    assert before - {path.name.split(".")[0] for path in staged.iterdir()} == {"extra", "_spare"}

    moved = clone.rename(tmp_path / "moved")
    assert f"in {moved}/build/" in output_of(moved / "run", "exec", "fddcsi", "doctor")


def configure_error(build, option):
    result = attempt("cmake", "-S", ROOT, "-B", build, option)
    assert result.returncode != 0
    return " ".join(result.stderr.split())


def test_cmake_refuses_a_python_without_gnu_radio(tmp_path):
    output_of(PYTHON, "-m", "venv", "--without-pip", tmp_path / "venv")
    error = configure_error(tmp_path / "build", f"-DPYTHON_EXECUTABLE={tmp_path}/venv/bin/python")
    assert "cannot import GNU Radio" in error
    assert f"-DPYTHON_EXECUTABLE={PYTHON}" in error


def test_cmake_refuses_another_pybind11_abi(tmp_path):
    error = configure_error(tmp_path, "-DCMAKE_CXX_FLAGS=-DPYBIND11_INTERNALS_VERSION=99")
    assert "__pybind11_internals_v99" in error
    assert "install pybind11-dev" in error
