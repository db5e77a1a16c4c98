"""Runs commands as a user's shell would, with none of what `./run` has put on the paths."""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]
BUILD = Path(os.environ["FDDCSI_BUILD_DIR"])
PYTHON = (BUILD / "bin/python3").readlink()


def plain_environment(**additions):
    dropped = ("PYTHONPATH", "GRC_BLOCKS_PATH", "GR_CONF_GRC_GLOBAL_BLOCKS_PATH")
    environment = {name: value for name, value in os.environ.items() if name not in dropped}
    path = [entry for entry in os.get_exec_path() if entry != str(BUILD / "bin")]
    return environment | {"PATH": ":".join(path)} | {k: str(v) for k, v in additions.items()}


def attempt(*command, cwd="/", stdin="", **environment):
    return subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        env=plain_environment(**environment),
        input=stdin,
        capture_output=True,
        text=True,
        timeout=1800,
    )


def output_of(*command, **options):
    result = attempt(*command, **options)
    assert result.returncode == 0, f"{command}\n{result.stdout[-4000:]}\n{result.stderr[-4000:]}"
    return result.stdout
