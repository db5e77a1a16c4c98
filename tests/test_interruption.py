import subprocess
import sys

import pytest

COMMAND = """
import os, signal, sys, threading
from gnuradio.fddcsi.cli import doctor, main

def run(_):
    try:
        os.kill(os.getpid(), signal.SIGINT)
        threading.Event().wait()
    except KeyboardInterrupt:
        {reaction}

doctor.run = run
sys.exit(main(["doctor"]))
"""


@pytest.mark.parametrize(
    ("reaction", "printed"),
    [
        ("threading.Event().wait()", ""),
        ("raise ImportError('initialization failed')", ""),
        ("os.kill(os.getpid(), signal.SIGINT); print('closed'); raise", "closed\n"),
    ],
    ids=["swallowed", "disguised", "pressed twice"],
)
def test_ctrl_c_ends_a_command_quietly(reaction, printed):
    code = COMMAND.format(reaction=reaction)
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=120
    )
    assert (result.returncode, result.stdout) == (130, printed)
    assert "Traceback" not in result.stderr
