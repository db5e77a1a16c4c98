"""The import's own checks, `fddcsi doctor`, and the facts that several files must agree on."""

import ast
import json
import shutil
import sys

import pytest
import yaml
from gnuradio import fddcsi
from gnuradio.fddcsi._installation import libraries
from support.commands import BUILD, PYTHON, ROOT, attempt, output_of


@pytest.fixture
def copy(tmp_path):
    """A copy of the built module under a prefix of its own, to be damaged."""
    prefix = tmp_path / "a prefix"
    shutil.copytree(BUILD / "python/gnuradio/fddcsi", prefix / "python/gnuradio/fddcsi")
    shutil.copytree(BUILD / "share", prefix / "share")
    (prefix / "bin").mkdir()
    shutil.copy(BUILD / "bin/fddcsi", prefix / "bin")
    return prefix


@pytest.mark.parametrize(
    ("key", "value", "cure"),
    [
        ("python_version", "3.2", "venv --system-site-packages"),
        ("gnuradio_version", "3.9.8.0", "install gr-fddcsi again"),
        ("pybind11_abi", "__pybind11_internals_v1__", "gnuradio-config-info --pybind"),
    ],
)
def test_a_mismatch_is_explained_without_a_traceback(copy, key, value, cure):
    record = copy / "python/gnuradio/fddcsi/build.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {key: value}))
    result = attempt(copy / "bin/fddcsi", "doctor")
    assert result.returncode == 1
    assert value in result.stderr and cure in result.stderr
    assert "Traceback" not in result.stderr


def test_a_python_without_gnu_radio_is_told_which_has_it(copy):
    result = attempt(PYTHON, "-S", "-c", "import gnuradio.fddcsi", PYTHONPATH=copy / "python")
    assert "cannot import GNU Radio" in result.stderr
    assert f"Use {PYTHON}" in result.stderr


def test_doctor_needs_neither_network_nor_uhd():
    program = """if True:
        import sys
        from gnuradio.fddcsi.cli import main
        sockets = []
        sys.addaudithook(lambda event, _: event == "socket.__new__" and sockets.append(event))
        assert main(["doctor"]) == 0
        assert not sockets and "gnuradio.uhd" not in sys.modules
    """
    report = output_of(ROOT / "scripts/with-build", BUILD, "python3", "-c", program)
    assert "GRC finds all" in report


def test_doctor_names_the_package_of_a_broken_library(copy, tmp_path):
    (tmp_path / "tqdm.py").write_text("raise ImportError('broken')")
    result = attempt(copy / "bin/fddcsi", "doctor", PYTHONPATH=tmp_path)
    assert result.returncode == 1
    assert "apt-get install python3-tqdm" in result.stdout


def test_a_missing_optional_library_is_only_noted(copy):
    with open(copy / "python/gnuradio/fddcsi/libraries.txt", "a") as table:
        table.write("no_such_module python3-no-such - optional extras\n")
    assert "note no_such_module" in output_of(copy / "bin/fddcsi", "doctor")


def test_doctor_env_shows_a_copy_to_the_shell_python_and_grc(copy):
    script = 'eval "$("$0" doctor --env)"; fddcsi doctor; printenv PYTHONPATH'
    report = output_of("sh", "-c", script, copy / "bin/fddcsi", PYTHONPATH="/kept")
    assert f"in {copy}/python/gnuradio/fddcsi" in report
    assert "GRC finds all" in report
    assert report.endswith(f"{copy}/python:/kept\n")


def test_the_version_is_the_same_everywhere():
    assert output_of(BUILD / "bin/fddcsi", "--version") == f"fddcsi {fddcsi.__version__}\n"
    cache = (BUILD / "CMakeCache.txt").read_text()
    assert f"CMAKE_PROJECT_VERSION:STATIC={fddcsi.__version__}\n" in cache


def test_the_metadata_files_parse_and_agree():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    manifest = yaml.safe_load((ROOT / "MANIFEST.yml").read_text())
    assert (citation["title"], citation["license"]) == (manifest["title"], manifest["license"])


def test_every_imported_library_is_declared():
    imported = set()
    for file in (ROOT / "python/fddcsi").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                imported.update(alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                imported.add(node.module.split(".")[0])
    provided = {*sys.stdlib_module_names, "gnuradio", "pmt", "tomllib", "tomli"}
    assert imported - provided <= {library.module for library in libraries()}
