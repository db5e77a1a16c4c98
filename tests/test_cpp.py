"""Builds and runs the GoogleTest cases of tests/cpp."""

import json
import os
import subprocess
from pathlib import Path


def test_cpp_cases_pass(tmp_path):
    build = Path(os.environ["FDDCSI_BUILD_DIR"])
    # Built here, so that running a few Python tests does not wait for the compiler.
    make = ["cmake", "--build", build, "--target", "fddcsi-tests"]
    subprocess.run(["flock", build / ".lock", *make], check=True)

    report = tmp_path / "report.json"
    subprocess.run([build / "bin/fddcsi-tests", f"--gtest_output=json:{report}"], check=True)
    assert json.loads(report.read_text())["tests"] > 0
