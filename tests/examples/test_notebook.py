"""The notebook runs from top to bottom in a real kernel, and shows what its text says."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

nbformat = pytest.importorskip("nbformat")
KernelManager = pytest.importorskip("jupyter_client").KernelManager
NotebookClient = pytest.importorskip("nbclient").NotebookClient
pytest.importorskip("ipykernel")

NOTEBOOK = Path(__file__).parents[2] / "examples/error_against_bits.ipynb"


def test_the_error_falls_with_the_bits_and_the_published_method_stops_early(tmp_path, monkeypatch):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    notebook.cells.append(
        nbformat.v4.new_code_cell("print([error_db.tolist(), bits_sent.tolist()])")
    )
    # This Python's kernel, whichever others are installed, on sockets that are files.
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (tmp_path / "kernels/here").mkdir(parents=True)
    (tmp_path / "kernels/here/kernel.json").write_text(json.dumps({"argv": command}))
    for name in ("JUPYTER_PATH", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.chdir(tmp_path)
    kernel = KernelManager(kernel_name="here", transport="ipc", ip="kernel")
    NotebookClient(notebook, kernel, timeout=300).execute(cleanup_kc=True)

    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 2
    (enhanced, published), bits = np.array(json.loads(outputs[-1].text))
    assert np.all(np.diff(enhanced[:5]) < -2) and enhanced[-1] < -29
    assert -21 < published[-1] < -15 and bits[1, -1] < 0.6 * bits[0, -1]
    assert np.all(enhanced[2:] < published[2:])
