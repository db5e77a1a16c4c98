"""The flowgraphs in examples/, as the Python that GRC makes of them."""

import subprocess
from pathlib import Path

from support.flowgraphs import TIMEOUT, Collector

EXAMPLES = Path(__file__).parents[2] / "examples"
# These may be built only on the fake UHD.
USRP_EXAMPLES = sorted(path for path in EXAMPLES.glob("*.grc") if "uhd_" in path.read_text())
SIMULATED_EXAMPLES = sorted(set(EXAMPLES.glob("*.grc")) - set(USRP_EXAMPLES))


def compile_examples(paths, folder):
    command = ["grcc", "-o", folder, *paths]
    result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Warning" not in result.stdout, result.stdout
    assert all((folder / f"{path.stem}.py").exists() for path in paths)
    return folder


def collect(top, block, port):
    collector = Collector()
    top.msg_connect(block, port, collector, "pdus")
    return collector
