"""The ./run script, on a stand-in project that builds at once and with a stand-in apt."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.commands import ROOT, attempt, output_of

pytestmark = pytest.mark.skipif(not shutil.which("ninja"), reason="./run builds with Ninja")

PROJECT = """
cmake_minimum_required(VERSION 3.18)
project(stand-in NONE)
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/share/gnuradio/grc ${PROJECT_BINARY_DIR}/bin)
file(CREATE_LINK ${PROJECT_SOURCE_DIR}/grc ${PROJECT_BINARY_DIR}/share/gnuradio/grc/blocks SYMBOLIC)
file(CREATE_LINK /bin/echo ${PROJECT_BINARY_DIR}/bin/fddcsi SYMBOLIC)
add_custom_command(OUTPUT built COMMAND sh ${PROJECT_SOURCE_DIR}/compile DEPENDS compile)
add_custom_target(fddcsi-module DEPENDS built)
"""

# The packages named in $ABSENT are missing until installed, which works only after an update.
TOOLS = {
    "dpkg-query": """shift 3; for p; do
        case " $ABSENT " in *" $p "*) [ -e "$STATE/installed" ] || continue; esac
        printf 'installed=%s ' "$p"; done""",
    "apt-get": """cat >/dev/null; echo "$DEBIAN_FRONTEND $*" >>"$STATE/apt"; echo chatter
        case $* in *update) touch "$STATE/lists"; exit; esac
        [ -e "$STATE/lists" ] || exit 100
        case $* in *--simulate) ;; *) touch "$STATE/installed"; esac""",
    "sudo": 'touch "$STATE/elevated"; exec "$@"',
    "id": 'echo "${USER_ID:-0}"',
    "dpkg": "",
}


@pytest.fixture
def checkout(tmp_path):
    root = tmp_path / "my radio"
    shutil.copytree(ROOT / "scripts", root / "scripts")
    (root / "python/fddcsi").mkdir(parents=True)
    for name in ("run", "python/fddcsi/libraries.txt"):
        shutil.copy(ROOT / name, root / name)
    (root / "CMakeLists.txt").write_text(PROJECT)
    (root / "compile").write_text("cat; echo compiling; echo once >>built")
    return root


@pytest.fixture(autouse=True)
def state(tmp_path, monkeypatch):
    folder = tmp_path / "tools"
    folder.mkdir()
    for name, body in TOOLS.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    monkeypatch.setenv("STATE", str(folder))
    for name in ("FDDCSI_NO_INSTALL", "FDDCSI_WERROR"):
        monkeypatch.delenv(name, raising=False)
    return folder


def test_exec_keeps_directory_stdin_and_status_while_it_installs_and_builds(checkout, tmp_path):
    command = (checkout / "run", "exec", "sh", "-c", "pwd; cat; exit 7")
    result = attempt(*command, cwd=tmp_path, stdin="typed\n", ABSENT="cmake")
    assert (result.returncode, result.stdout) == (7, f"{tmp_path}\ntyped\n")
    assert "installing the missing packages: cmake" in result.stderr


def test_nothing_is_said_or_redone_when_all_is_built(checkout, state):
    output_of(checkout / "run", "exec", "true")
    result = attempt(checkout / "run", "exec", "true")
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    assert (checkout / "build/built").read_text() == "once\n"
    assert not (state / "apt").exists()


@pytest.mark.parametrize(("user_id", "needs_sudo"), [(0, False), (1000, True)])
def test_demo_installs_only_what_it_lacks_and_needs(checkout, state, user_id, needs_sudo):
    absent = "libeigen3-dev python3-pytest python3-h5py"
    printed = output_of(checkout / "run", "demo", "--seed", "1", ABSENT=absent, USER_ID=user_id)
    assert printed == "simulate --seed 1\n"
    last_call = (state / "apt").read_text().splitlines()[-1].split()
    assert last_call[0] == "noninteractive"
    assert set(last_call) & {*absent.split(), "cmake"} == {"libeigen3-dev"}
    assert (state / "elevated").exists() == needs_sudo


def test_optional_libraries_are_not_installed(checkout, state):
    output_of(checkout / "run", "exec", "true", ABSENT="python3-distributed")
    assert not (state / "apt").exists()


def test_good_package_lists_are_not_updated(checkout, state):
    (state / "lists").touch()
    output_of(checkout / "run", "exec", "true", ABSENT="cmake")
    assert (state / "installed").exists()
    assert "update" not in (state / "apt").read_text()


@pytest.mark.parametrize("from_conda", [False, True])
def test_a_self_built_gnu_radio_gets_no_second_one(checkout, state, from_conda):
    shutil.copy(state / "dpkg", state / "gnuradio-config-info")
    if from_conda:
        (state.parent / "conda-meta").mkdir()
    output_of(checkout / "run", "exec", "true", ABSENT="gnuradio gnuradio-dev")
    assert (state / "installed").exists() == from_conda


def test_installing_can_be_forbidden(checkout, state):
    output_of(checkout / "run", "exec", "true", ABSENT="cmake", FDDCSI_NO_INSTALL=1)
    assert not (state / "apt").exists()


def test_concurrent_calls_build_once(checkout):
    with ThreadPoolExecutor() as pool:
        calls = [pool.submit(output_of, checkout / "run", "exec", "echo", n) for n in range(4)]
    assert [call.result() for call in calls] == ["0\n", "1\n", "2\n", "3\n"]
    assert (checkout / "build/built").read_text() == "once\n"


def test_a_killed_build_runs_nothing_and_is_redone(checkout):
    (checkout / "compile").write_text("[ -e hit ] || { touch hit built; kill -9 $$; }; date >built")
    result = attempt(checkout / "run", "exec", "echo", "ran")
    assert result.returncode != 0 and result.stdout == ""
    assert output_of(checkout / "run", "exec", "echo", "ran") == "ran\n"
    assert (checkout / "build/built").read_text()


def test_a_moved_checkout_uses_its_new_place(checkout, tmp_path):
    output_of(checkout / "run", "exec", "true")
    moved = checkout.rename(tmp_path / "elsewhere")
    assert output_of(moved / "run", "exec", "printenv", "GRC_BLOCKS_PATH") == f"{moved}/grc\n"


@pytest.mark.parametrize("words", [[], ["dmeo"], ["exec"], ["sanitize", "everything"]])
def test_a_mistake_is_refused_before_any_work(checkout, words):
    result = attempt(checkout / "run", *words)
    assert result.returncode != 0 and result.stderr and not result.stdout
    assert not (checkout / "build").exists()
