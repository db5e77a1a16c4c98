"""Check this installation, and say how to mend it.

Nothing here uses the network or looks for radios. The exit status is 1 if something is broken.
"""

import argparse
import importlib
import importlib.util
import platform
import shlex
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import gnuradio
from gnuradio import gr

from .._installation import PACKAGE, Library, libraries
from .._version import __version__

_BLOCK_FILES = "fddcsi_*.block.yml"


class Finding(NamedTuple):
    status: Literal["ok", "note", "FAIL"]
    text: str


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--env",
        action="store_true",
        help="only print the shell lines that show this copy to GRC and Python; "
        'use as: eval "$(fddcsi doctor --env)"',
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.env:
        for name, folder in _search_paths().items():
            print(f'export {name}={shlex.quote(str(folder))}"${{{name}:+:${name}}}"')
        return 0
    failed = False
    for check in (_versions, _extensions, _libraries, _other_copies, _companion):
        for finding in check():
            print(f"{finding.status:5}{finding.text}", flush=True)
            failed |= finding.status == "FAIL"
    return int(failed)


def _blocks_folder() -> Path:
    for prefix in PACKAGE.parents:
        folder = prefix / "share/gnuradio/grc/blocks"
        if any(folder.glob(_BLOCK_FILES)):
            return folder
    raise FileNotFoundError(f"no GRC blocks were installed with {PACKAGE}; install it again")


def _search_paths() -> dict[str, Path]:
    blocks = _blocks_folder()
    return {
        "PATH": blocks.parents[3] / "bin",
        "PYTHONPATH": PACKAGE.parents[1],
        "GRC_BLOCKS_PATH": blocks,
    }


def _versions() -> Iterator[Finding]:
    # Had these not matched the build, the import would have failed and said so.
    yield Finding("ok", f"gr-fddcsi {__version__} in {PACKAGE}")
    yield Finding("ok", f"Python {platform.python_version()} at {sys.executable}")
    yield Finding("ok", f"GNU Radio {gr.version()}, with the same pybind11 and compiler ABI")


def _extensions() -> Iterator[Finding]:
    package = __name__.rsplit(".", 2)[0]
    files = sorted(PACKAGE.glob("_*.so"))
    try:
        for file in files:
            importlib.import_module(f"{package}.{file.name.split('.')[0]}")
    except ImportError as error:
        yield Finding("FAIL", f"{file.name} does not load ({error}); build and install again")
    else:
        yield Finding("ok", f"{len(files)} compiled modules load")


def _libraries() -> Iterator[Finding]:
    for library in libraries():
        if library.optional:
            yield _optional_library(library)
            continue
        try:
            module = importlib.import_module(library.module)
        except Exception as error:  # One built for another NumPy may raise anything.
            yield Finding(
                "FAIL" if library.needed_for in ("everything", "simulations") else "note",
                f"{library.module}, needed for {library.needed_for}, does not load ({error}): "
                f"apt-get install {library.debian}",
            )
        else:
            yield Finding("ok", f"{library.module} {getattr(module, '__version__', '')}".strip())


def _optional_library(library: Library) -> Finding:
    # Not imported, since Dask is slow to load.
    if importlib.util.find_spec(library.module):
        return Finding("ok", f"{library.module} is installed")
    return Finding(
        "note",
        f"{library.module}, needed for {library.needed_for}, is not installed: "
        f"apt-get install {library.debian}",
    )


def _other_copies() -> Iterator[Finding]:
    copies = {Path(folder, "fddcsi").resolve() for folder in gnuradio.__path__}
    for copy in sorted(copies - {PACKAGE.resolve()}):
        if (copy / "__init__.py").exists():
            yield Finding(
                "note", f"another copy is in {copy}; GRC and your programs may load that one"
            )


def _companion() -> Iterator[Finding]:
    try:
        folder = _blocks_folder()
    except FileNotFoundError as error:
        yield Finding("FAIL", str(error))
        return
    ours = {file.name.split(".")[0] for file in folder.glob(_BLOCK_FILES)}
    missing = sorted(ours - _blocks_in_grc())
    if len(missing) == len(ours):
        command = "fddcsi" if shutil.which("fddcsi") == sys.argv[0] else shlex.quote(sys.argv[0])
        yield Finding(
            "note", f'GRC does not find the blocks; first run: eval "$({command} doctor --env)"'
        )
    elif missing:
        yield Finding(
            "FAIL", f"GRC finds another copy, which lacks {', '.join(missing)}; remove it"
        )
    else:
        yield Finding("ok", f"GRC finds all {len(ours)} blocks")


def _blocks_in_grc() -> set[str]:
    from gnuradio.grc.core.Config import Config

    folders = Config(gr.version(), prefs=gr.prefs()).block_paths
    return {file.name.split(".")[0] for top in folders for file in Path(top).rglob(_BLOCK_FILES)}
