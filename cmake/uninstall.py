"""Removes the files of an install manifest, their bytecode, and our folders that are left empty."""

import contextlib
import os
import sys
from pathlib import Path

manifest = Path(sys.argv[1])
if not manifest.exists():
    sys.exit("Nothing was installed from this build directory.")

folders: set[Path] = set()
for line in manifest.read_text().splitlines():
    file = Path(os.environ.get("DESTDIR", "") + line)
    for path in (file, *file.parent.glob(f"__pycache__/{file.stem}.*.pyc")):
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            sys.exit(str(error))
    folders.add(file.parent / "__pycache__")
    # The likes of bin and share belong to the prefix; ours start at the last of these names.
    names = [parent.name for parent in file.parents]
    depth = next((n for n, name in enumerate(names) if name in ("gnuradio", "gr-fddcsi")), -1)
    folders.update(file.parents[: depth + 1])

for folder in sorted(folders, reverse=True):
    with contextlib.suppress(OSError):  # It holds something else too.
        folder.rmdir()
