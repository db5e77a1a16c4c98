"""The terminal's side of a run on a radio: prompts, the status and the result."""

import contextlib
import gc
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterator

from ..flowgraphs.front_end import FrontEnd
from ..flowgraphs.radio_ends import EndFlowgraph, Status
from ..radio.levels import levels_text
from ._results import print_json

_POLL = 0.02  # seconds
_REDRAW, _LINE_INTERVAL = 0.25, 5.0  # on a terminal; into a file
_HINT_INTERVAL = 4.0
_WIDEST = 100  # columns of running text
_COUNTS = {
    "soundings": "{} soundings",
    "completed": "{} completed",
    "late": "{} late",
    "underflows": "{} underflows",
    "overflows": "{} overflows",
    "model_mismatch": "{} mismatched",
    "clipped": "{} clipped",
}
_LABELS = _COUNTS | {"snr_db": "SNR {} dB", "estimated_nmse_db": "NMSE ~{} dB"}
_RECENT = (*_COUNTS, "heard")
_SHOWN_IF_ANY = ("clipped",)
_CLEAR_BELOW = "\r\033[J"


class ConsoleDialogue:
    """Talks on stderr, which leaves stdout to the result."""

    def __init__(self, attended: bool) -> None:
        self.attended = attended

    def say(self, text: str) -> None:
        for line in text.splitlines():
            indent = " " * 5 if line.startswith(" ") else ""
            lines = textwrap.wrap(line, _width(), subsequent_indent=indent, break_long_words=False)
            _show("\n".join(lines) + "\n")

    def ask(self, text: str) -> None:
        if self.attended:
            self.say(f"{text}\nPress Enter when that is done, or Ctrl-C to give up.")
            if not sys.stdin or not sys.stdin.readline():
                raise ValueError("nobody is there to press Enter; if all is in place, use --yes")


def wrapped(text: str, heading: str) -> list[str]:
    indent = " " * len(heading)
    return textwrap.wrap(
        text, _width(), initial_indent=heading, subsequent_indent=indent, break_on_hyphens=False
    )


def say_injected(dialogue: ConsoleDialogue, front_end: FrontEnd) -> None:
    if front_end.injected is not None:
        dialogue.say(f"This is a rehearsal. It injects {'; '.join(front_end.injected)}.")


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


def watch(
    top: EndFlowgraph, hint: Callable[[Status], str], on_poll: Callable[[], None] | None = None
) -> None:
    """Shows the status until the run is finished.

    Args:
        hint: Gets the counts of the last few seconds. The same kind of hint is not given twice.
        on_poll: Is called many times a second.
    """
    dialogue, on_terminal, start = ConsoleDialogue(False), sys.stderr.isatty(), time.monotonic()
    show_at, hint_at, before, last_hint = start + 1, start + _HINT_INTERVAL, top.status(), ""
    try:
        while not top.is_finished():
            top.check_files()
            if on_poll:
                on_poll()
            time.sleep(_POLL)
            if (now := time.monotonic()) >= hint_at:
                status = top.status()
                text = hint({key: status.get(key, 0) - before.get(key, 0) for key in _RECENT})
                if _kind(text) != _kind(last_hint):
                    dialogue.say(text)
                hint_at, before, last_hint = now + _HINT_INTERVAL, status, text
            if now >= show_at:
                show_at = now + (_REDRAW if on_terminal else _LINE_INTERVAL)
                _show_status(top, on_terminal)
    finally:
        _show("")


def print_result(top: EndFlowgraph, as_json: bool, **more: object) -> None:
    if as_json:
        levels = top.end.levels()
        counters = {name: count for name, count in sorted(top.end.counters().items()) if count}
        print_json(
            {
                **top.status(),
                **more,
                "levels": levels and {key: row.tolist() for key, row in levels._asdict().items()},
                "device": top.front_end.device,
                "counters": counters,
            }
        )
    else:
        print("\n".join(status_lines(top.status())))


def status_lines(status: Status) -> list[str]:
    """The whole run's line, then one for each of several users."""
    users = status.get("users") or {}
    return [_line(status), *(f"user {user}: {_line(each)}" for user, each in users.items())]


def _line(status: Status) -> str:
    shown = (key for key in _LABELS if status.get(key) is not None)
    return ", ".join(
        _LABELS[key].format(status[key]) for key in shown if key not in _SHOWN_IF_ANY or status[key]
    )


def _show_status(top: EndFlowgraph, on_terminal: bool) -> None:
    lines = status_lines(top.status())
    if levels := top.end.levels():
        lines.append(levels_text(levels))
    if on_terminal:
        # The cursor goes back to the top, so that whatever comes next takes the status's place.
        rows = [row for line in lines for row in _rows(line)]
        _show("\n".join(rows) + f"\n\033[{len(rows)}A")
    else:
        _show("\n".join(lines) + "\n")


def _rows(line: str) -> list[str]:
    """Breaks between fields where it can. A row that the terminal wrapped could not be redrawn."""
    width, rows = max(shutil.get_terminal_size().columns - 1, 1), [""]
    for part in re.split(r"(?<=,) ", line):
        if rows[-1] and len(rows[-1]) + 1 + len(part) > width:
            rows.append("")
        rows[-1] = f"{rows[-1]} {part}".lstrip()
    return [piece for row in rows for piece in textwrap.wrap(row, width)]


def _kind(hint: str) -> str:
    return re.sub(r"\d", "", hint)


def _width() -> int:
    return max(min(shutil.get_terminal_size().columns - 1, _WIDEST), 40)


def _show(text: str) -> None:
    print(_CLEAR_BELOW * sys.stderr.isatty() + text, end="", file=sys.stderr, flush=True)
