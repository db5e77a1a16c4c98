"""Finding a recording's metadata and samples: in a pair of files, a collection or an archive."""

import contextlib
import json
import lzma
import os
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from ..core import limits
from ..files.output import explaining
from ..files.text import FilePath, decode_text, read_text
from . import sigmf_metadata as metadata
from .sigmf_metadata import Entries

_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError)


@dataclass(frozen=True, eq=False)
class Bytes:
    """Where a dataset lies in an open file, which is closed with this."""

    file: IO[bytes]
    start: int
    size: int

    def __del__(self) -> None:
        self.file.close()


@dataclass(frozen=True)
class Stored:
    """One recording. `directory` is where the files that it names lie, unless it is packed."""

    name: str
    document: Entries
    data: Bytes
    directory: Path | None
    notes: tuple[str, ...] = ()


def open_recordings(paths: Sequence[FilePath]) -> list[Stored]:
    """Each recording once, however many of its files are named, as a shell's `run*` does."""
    found: dict[str, Stored] = {}
    for path in dict.fromkeys(map(_locate, paths)):
        for stored in _open(path):
            found.setdefault(os.path.realpath(stored.name), stored)
    return list(found.values())


def neighbour(name: object) -> str:
    if not isinstance(name, str) or not name or Path(name).name != name:
        raise ValueError(f"{name!r} is not the name of a file in the same directory")
    return name


@contextlib.contextmanager
def blaming(name: object) -> Iterator[None]:
    try:
        yield
    except (ValueError, OverflowError) as error:
        raise ValueError(f"cannot read {name}: {error}") from None


def _locate(path: FilePath) -> Path:
    """The metadata, collection or archive that a name with or without a suffix stands for."""
    base = metadata.base_name(path)
    suffix = str(path)[len(base) :].replace(metadata.DATA, metadata.META)
    suffixes = [suffix] if suffix else [metadata.META, metadata.COLLECTION, *metadata.ARCHIVES]
    found = [Path(base + each) for each in suffixes if os.path.isfile(base + each)]
    if not found and suffix == metadata.ARCHIVE:  # sigmf_sink takes such a name as a base too
        return _locate(base)
    if not found and not suffix and os.path.isfile(path):
        if tarfile.is_tarfile(path) or zipfile.is_zipfile(path):
            return Path(path)
        beside = Path(path).with_suffix(metadata.META)  # samples under a name of their own
        found = [beside] if beside.is_file() else []
    if not found:
        raise FileNotFoundError(f"{path} is not a SigMF recording: there is no {base}{suffixes[0]}")
    if len(found) > 1:
        raise ValueError(f"{path} could be {found[0]} or {found[1]}; give the whole name")
    return found[0]


def _open(path: Path) -> list[Stored]:
    with blaming(path):
        if path.suffix == metadata.META:
            return [_recording(_Directory(path.parent), path.name)]
        if path.suffix == metadata.COLLECTION:
            return _collection(_Directory(path.parent), path.name)
        with _Archive(path).opened() as archive:
            collections = [name for name in archive.members if name.endswith(metadata.COLLECTION)]
            recordings = [name for name in archive.members if name.endswith(metadata.META)]
            if len(collections) == 1:
                return _collection(archive, collections[0])
            if len(recordings) != 1:
                raise ValueError(
                    f"it holds {len(recordings)} recordings, and no one collection that orders "
                    "them; unpack it and name the channels in order"
                )
            return [_recording(archive, recordings[0])]


class _Directory:
    def __init__(self, path: Path) -> None:
        self.path = path

    def has(self, name: str) -> bool:
        return (self.path / name).is_file()

    def text(self, name: str) -> str:
        return read_text(self.path / name, metadata.MAX_METADATA_BYTES)

    def data(self, name: str) -> Bytes:
        return _in_place(self.path / name, 0, (self.path / name).stat().st_size)


@dataclass(frozen=True)
class _Member:
    size: int
    open: Callable[[], Any]
    start: int | None = None  # in the archive, if it is not compressed


class _Archive:
    """A tar or zip file, as one directory. Compressed samples are unpacked to a nameless file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.members: dict[str, _Member] = {}

    @contextlib.contextmanager
    def opened(self) -> Iterator["_Archive"]:
        with open(self.path, "rb") as file:
            is_zip = file.read(4) == b"PK\x03\x04"
            file.seek(0)
            try:
                with zipfile.ZipFile(file) if is_zip else tarfile.open(fileobj=file) as archive:
                    if isinstance(archive, zipfile.ZipFile):
                        self._list_zip(archive)
                    else:
                        self._list_tar(archive, is_plain=archive.fileobj is file)
                    yield self
            except (OSError, *_DAMAGE) as error:
                if isinstance(error, OSError) and error.errno is not None:
                    raise
                cause = str(error).partition(":\n")[0]
                raise ValueError(f"it is not a whole tar or zip archive ({cause})") from None

    def _list_zip(self, archive: zipfile.ZipFile) -> None:
        for entry in archive.infolist():
            if not entry.is_dir():
                self._add(entry.filename, _Member(entry.file_size, partial(archive.open, entry)))

    def _list_tar(self, archive: tarfile.TarFile, is_plain: bool) -> None:
        for entry in archive:
            if entry.isfile():
                start = entry.offset_data if is_plain and not entry.issparse() else None
                opener = partial(archive.extractfile, entry)
                self._add(entry.name, _Member(entry.size, opener, start))

    def _add(self, path: str, member: _Member) -> None:
        name = path.rpartition("/")[2]
        if name in self.members and ".sigmf-" in name:
            raise ValueError(f"it holds {name} twice; unpack it")
        if not name.startswith("._"):  # macOS adds such a twin to each file
            self.members[name] = member

    def has(self, name: str) -> bool:
        return name in self.members

    def text(self, name: str) -> str:
        if self.members[name].size > metadata.MAX_METADATA_BYTES:
            raise ValueError(f"{name} is over the limit of {metadata.MAX_METADATA_BYTES} bytes")
        with self.members[name].open() as file:
            return decode_text(file.read(), name)

    def data(self, name: str) -> Bytes:
        member, room = self.members[name], tempfile.gettempdir()
        if member.start is not None:
            return _in_place(self.path, member.start, member.size)
        if member.size > shutil.disk_usage(room).free:
            raise ValueError(
                f"its {member.size} bytes of samples do not fit into {room}; unpack it, or set "
                "TMPDIR to a larger disk"
            )
        unpacked = Bytes(tempfile.TemporaryFile(), 0, member.size)  # noqa: SIM115
        with member.open() as file, explaining(room):
            shutil.copyfileobj(file, unpacked.file)
            unpacked.file.flush()
        return unpacked


def _in_place(path: Path, start: int, size: int) -> Bytes:
    return Bytes(open(path, "rb", buffering=0), start, size)


def _collection(folder: _Directory | _Archive, name: str) -> list[Stored]:
    streams = _parse(folder.text(name), "collection")["collection"].get("core:streams")
    if not isinstance(streams, list) or not 0 < len(streams) <= limits.MAX_ANTENNAS:
        raise ValueError(f"core:streams must list from 1 to {limits.MAX_ANTENNAS} recordings")
    recordings = []
    for stream in streams:
        # SigMF 1.0 wrote a [name, hash] pair where later versions write an object.
        member = stream[0] if stream and isinstance(stream, list) else stream
        member = member.get("name") if isinstance(member, dict) else member
        member = metadata.base_name(neighbour(member)) + metadata.META
        if not folder.has(member):
            raise ValueError(f"there is no {folder.path / member}")
        with blaming(member):
            recordings.append(_recording(folder, member))
    return recordings


def _recording(folder: _Directory | _Archive, name: str) -> Stored:
    document = _parse(folder.text(name), "global")
    usual, notes = metadata.base_name(name) + metadata.DATA, []
    data = document["global"].get("core:dataset") or usual
    # Renaming or moving a pair of files leaves the old name behind in this key.
    is_stale = str(data).endswith(metadata.DATA) and not folder.has(str(data))
    if folder.has(usual) and (is_stale or Path(str(data)).name == usual):
        if data != usual:
            notes.append(f"core:dataset names {data}, but {usual} beside it is read")
        data = usual
    if not folder.has(neighbour(data)):
        raise ValueError(f"its samples are missing: there is no {folder.path / data}")
    directory = folder.path if isinstance(folder, _Directory) else None
    return Stored(str(folder.path / data), document, folder.data(data), directory, tuple(notes))


def _parse(text: str, section: str) -> Entries:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON ({error})") from None
    if not isinstance(document, dict) or not isinstance(document.get(section), dict):
        raise ValueError(f"it has no {section!r} object")
    metadata.check_versions(document[section])
    return document
