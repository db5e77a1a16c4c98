"""Builds and runs the GoogleTest cases of tests/cpp."""

import json
import subprocess

from support.commands import BUILD, ROOT, output_of


def test_cpp_cases_pass(tmp_path):
    # Built here, so that running a few Python tests does not wait for the compiler.
    make = ["cmake", "--build", BUILD, "--target", "fddcsi-tests"]
    output_of("flock", BUILD / ".lock", *make, CCACHE_BASEDIR=ROOT)

    report = tmp_path / "report.json"
    subprocess.run([BUILD / "bin/fddcsi-tests", f"--gtest_output=json:{report}"], check=True)
    assert json.loads(report.read_text())["tests"] > 0
