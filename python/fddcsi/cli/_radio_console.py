"""The terminal's side of a run on a radio: prompts, the status line and the result."""

import contextlib
import gc
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator

from ..flowgraphs.radio_ends import EndFlowgraph, Status
from ._results import print_json

_POLL = 0.02  # seconds
_REDRAW, _LINE_INTERVAL = 0.25, 5.0  # on a terminal; into a file
_SILENCE = 10.0  # without a completed sounding, after which a hint is given
_LABELS = {
    "soundings": "{} soundings",
    "completed": "{} completed",
    "late": "{} late",
    "underflows": "{} underflows",
    "overflows": "{} overflows",
    "model_mismatch": "{} mismatched",
    "clipped": "{} clipped",
    "snr_db": "SNR {} dB",
    "estimated_nmse_db": "NMSE ~{} dB",
}


class ConsoleDialogue:
    """Talks on stderr, which leaves stdout to the result."""

    def __init__(self, attended: bool) -> None:
        self.attended = attended

    def say(self, text: str) -> None:
        width = min(shutil.get_terminal_size().columns, 100)
        for line in text.splitlines():
            indent = " " * 5 if line.startswith(" ") else ""
            lines = textwrap.wrap(line, width, subsequent_indent=indent, break_long_words=False)
            print(*lines, sep="\n", file=sys.stderr)

    def ask(self, text: str) -> None:
        if self.attended:
            self.say(f"{text}\nPress Enter when that is done, or Ctrl-C to give up.")
            if not sys.stdin or not sys.stdin.readline():
                raise ValueError("nobody is there to press Enter; if all is in place, use --yes")


@contextlib.contextmanager
def running(top: EndFlowgraph) -> Iterator[None]:
    gc.freeze()  # a sweep over all that is imported would hold up every Python block for 10 ms
    try:
        try:
            top.start()
        except RuntimeError as error:
            raise OSError(f"the radio does not start: {error}") from None
        yield
    finally:
        top.shut_down()


def watch(top: EndFlowgraph, hint: str) -> None:
    """Shows the status until the run is finished. `hint` is for when no sounding completes."""
    on_terminal = sys.stderr.isatty()
    completed, progress_at, show_at = 0, time.monotonic(), time.monotonic() + 1
    try:
        while not top.is_finished():
            top.check_files()
            time.sleep(_POLL)
            if (now := time.monotonic()) < show_at:
                continue
            show_at = now + (_REDRAW if on_terminal else _LINE_INTERVAL)
            status = top.status()
            if status["completed"] > completed:
                completed, progress_at = status["completed"], now
            elif now > progress_at + _SILENCE:
                progress_at = float("inf")
                _show(f"No sounding completes: {hint}\n", on_terminal)
            _show(
                _fitted(status) + "\r" if on_terminal else status_line(status) + "\n", on_terminal
            )
    finally:
        _show("", on_terminal)


def print_result(top: EndFlowgraph, as_json: bool, **more: object) -> None:
    status = top.status()
    if as_json:
        counters = {name: count for name, count in sorted(top.end.counters().items()) if count}
        result = {**status, **more, "device": top.front_end.device, "counters": counters}
        print_json(result)
    else:
        print(status_line(status))


def status_line(status: Status) -> str:
    shown = (key for key in _LABELS if status.get(key) is not None)
    return ", ".join(
        _LABELS[key].format(status[key]) for key in shown if key != "clipped" or status[key]
    )


def _fitted(status: Status) -> str:
    """A line that wraps cannot be redrawn, so a narrow terminal goes without the zeros."""
    line, width = status_line(status), shutil.get_terminal_size().columns - 1
    if len(line) > width:
        line = status_line({key: value for key, value in status.items() if value != 0})
    return line[:width]


def _show(text: str, on_terminal: bool) -> None:
    print("\r\033[K" * on_terminal + text, end="", file=sys.stderr, flush=True)
