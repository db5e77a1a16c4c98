"""Creating files: nothing is overwritten unasked, and a failure names the file and its cause."""

import contextlib
import errno
import io
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from .text import FilePath


def check_new(path: FilePath, overwrite: bool = False) -> None:
    """Raises the OSError that creating `path` would. Call it before a long computation."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a directory; give a file name")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no directory {target.parent}")
    if holds_data(target) and not overwrite:
        raise _exists(path)
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise PermissionError(f"cannot write {path}: permission denied")


def holds_data(path: FilePath) -> bool:
    """Whether writing to `path` would replace something."""
    return os.path.lexists(path) and not _is_stream(Path(path)) and not os.path.isdir(path)


def create(path: FilePath, overwrite: bool = False) -> io.FileIO:
    """Opens a file that grows over time. It is unbuffered, so a kill loses nothing written."""
    check_new(path, overwrite)
    with explaining(path):
        return io.FileIO(path, "w" if overwrite or _is_stream(Path(path)) else "x")


def write_all(file: io.FileIO, data: bytes | memoryview) -> None:
    """Writes to a file from `create`, whose own `write` may stop short without an error."""
    rest = memoryview(data).cast("B")
    with explaining(file.name):
        while rest:
            rest = rest[file.write(rest) :]


@contextlib.contextmanager
def writing(path: FilePath, overwrite: bool = False) -> Iterator[BinaryIO]:
    """A file that appears whole or not at all; an old one stays intact until then."""
    check_new(path, overwrite)
    if _is_stream(Path(path)):
        with explaining(path), open(path, "wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    draft = target.with_name(f".fddcsi-{secrets.token_hex(6)}.part")
    try:
        with explaining(path):
            with open(draft, "xb") as file:
                yield file
            if target.exists():
                if not overwrite:
                    raise _exists(path)
                shutil.copymode(target, draft)
            os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: FilePath, text: str, overwrite: bool = False) -> None:
    with writing(path, overwrite) as file:
        file.write(text.encode())


@contextlib.contextmanager
def explaining(path: object) -> Iterator[None]:
    """Rewords the system's errors while writing `path`, keeping their type and errno."""
    try:
        yield
    except OSError as error:
        if error.errno is None or error.strerror is None or isinstance(error, BrokenPipeError):
            raise
        if error.errno == errno.EEXIST:
            raise _exists(path) from None
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full" if full else error.strerror.lower()
        reworded = type(error)(f"cannot write {path}: {cause}")
        reworded.errno = error.errno
        raise reworded from None


def _exists(path: object) -> FileExistsError:
    return FileExistsError(
        f"{path} exists; choose another name, or replace it with --force (overwrite=True in Python)"
    )


def _is_stream(path: Path) -> bool:
    """Terminals, pipes and /dev/null hold nothing to lose, and must not be replaced by a file."""
    return path.is_char_device() or path.is_fifo()
