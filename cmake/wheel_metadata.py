"""The wheel's version and dependencies, for scikit-build-core."""

import runpy
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[1] / "python/fddcsi"


def dynamic_metadata(settings: Mapping[str, Any], project: Mapping[str, Any]) -> dict[str, Any]:
    libraries = runpy.run_path(str(PACKAGE / "_installation.py"))["libraries"]()
    dependencies = [each.pypi for each in libraries if each.pypi != "-" and not each.optional]
    dependencies.append('tomli; python_version < "3.11"')

    # GNU Radio is compiled against the NumPy that is there. Pinned, it cannot be replaced for the
    # sake of a newer SciPy. -E looks past pip's build isolation.
    command = [sys.executable, "-E", "-c", "import numpy; print(numpy.__version__)"]
    numpy_version = subprocess.run(command, capture_output=True, text=True).stdout.strip()
    if numpy_version:
        dependencies[dependencies.index("numpy")] = f"numpy=={numpy_version}"
    version = runpy.run_path(str(PACKAGE / "_version.py"))["__version__"]
    return {"version": version, "dependencies": dependencies}
