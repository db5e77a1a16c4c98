"""`fddcsi reproduce`, as a user meets it."""

import contextlib
import csv
import fcntl
import os
import re
import select
import signal
import struct
import subprocess
import termios

import pytest
from gnuradio.fddcsi.cli import main
from support.measurements import channel, noise, save

FIGURES = ("crb", "full-band", "a4", "b4", "b32")


def reproduce(folder, *words):
    return main(["reproduce", *map(str, words), "--output", str(folder)])


def tables(folder):
    return {path.stem: path.read_text() for path in folder.glob("*.csv")}


def test_results_depend_on_the_seed_alone(tmp_path, capsys):
    assert reproduce(tmp_path / "one", "--trials", 1, "--jobs", 1) == 0
    printed, first = capsys.readouterr(), tables(tmp_path / "one")
    assert set(first) == set(FIGURES) and "0/17" in printed.err
    for name in FIGURES:
        assert (tmp_path / f"one/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert f"{name}.csv" in printed.out

    assert reproduce(tmp_path / "some", "b32", "crb", "--trials", 1, "--jobs", 2) == 0
    assert tables(tmp_path / "some") == {name: first[name] for name in ("b32", "crb")}
    assert reproduce(tmp_path / "other", "crb", "--trials", 1, "--seed", 1, "--jobs", 1) == 0
    assert tables(tmp_path / "other")["crb"] != first["crb"]


def test_nothing_is_overwritten_unasked(tmp_path, capsys):
    (tmp_path / "a4.pdf").write_text("mine")
    assert reproduce(tmp_path, "--plot-format", "pdf") == 1
    assert "a4.pdf exists" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert (
        reproduce(tmp_path, "a4", "--trials", 1, "--plot-format", "pdf", "--force", "--jobs", 1)
        == 0
    )
    assert (tmp_path / "a4.pdf").read_bytes().startswith(b"%PDF")


def test_a_narrow_measurement_is_analysed_with_a_note(tmp_path, capsys):
    lab = save(tmp_path / "lab.npz", channel(240) + noise((3, 240, 4), 1e-2))
    assert reproduce(tmp_path / "out", "--measurement", lab, "--snapshots", "0,2", "--jobs", 1) == 0
    printed, written = capsys.readouterr(), tables(tmp_path / "out")
    assert "scaled by 0.8333" in printed.err and "37.5 MHz in band, 12.5 MHz out" in printed.out
    assert set(written) == {"over-the-air", "path-powers"}
    rows = csv.DictReader(written["over-the-air"].splitlines())
    assert {row["snapshot"] for row in rows} == {"0", "2"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fullband", "nearest known one is 'full-band'"),
        ("--trials 0", "--trials must be from 1"),
        ("--seed -1", "--seed must be from 0"),
        ("--jobs 0", "--jobs must be from 1"),
        ("--delay-spread 30", "--delay-spread must be from 0 to 2us"),
        ("--carrier 2G", "--carrier is for a measurement"),
        ("--measurement absent.npz", "absent.npz"),
        ("--measurement absent.npz --squint", "--squint is for the simulations"),
    ],
)
def test_a_mistake_is_named_before_anything_is_made(tmp_path, capsys, words, message):
    assert reproduce(tmp_path / "out", *words.split()) == 1
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_the_output_must_be_a_folder(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert reproduce(tmp_path / "file") == 1
    assert "takes a folder" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("stop", "finished"),
    [(signal.SIGINT, ["full-band"]), (signal.SIGTERM, []), (signal.SIGKILL, [])],
)
def test_no_worker_outlives_the_command(tmp_path, stop, finished):
    screen, terminal = os.openpty()  # there, the progress bar tells at once that workers are busy
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    process = subprocess.Popen(
        ["fddcsi", "reproduce", *finished, "b32", "--trials", "40", "--output", tmp_path],
        stdout=terminal,
        stderr=terminal,
        start_new_session=True,
    )
    os.close(terminal)
    try:
        shown = read_screen(screen, until=rb"b32: [^\r]* [1-9]\d*/")
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        shown += read_screen(screen)  # the workers hold the terminal too
        assert process.wait(60) == (-stop if stop == signal.SIGKILL else 130)
    finally:
        os.close(screen)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert b"Traceback" not in shown
    kept = [f"{name}.{kind}" for name in finished for kind in ("csv", "png")]
    assert sorted(path.name for path in tmp_path.iterdir()) == kept


def read_screen(screen, until=None):
    """What appears until a pattern does, or else until no process holds the terminal."""
    shown = b""
    while not (until and re.search(until, shown)):
        assert select.select([screen], [], [], 60)[0], shown
        try:
            shown += os.read(screen, 4096)
        except OSError:
            assert not until, shown
            break
    return shown
