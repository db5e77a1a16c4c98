"""Prints, as a CMake list, what the build must know of a Python that has GNU Radio."""

import os
import site
import sys

from gnuradio import gr

prefix = sys.argv[1]
version = f"{sys.version_info.major}.{sys.version_info.minor}"
searched = [os.path.relpath(directory, prefix) for directory in site.getsitepackages()]
site_directory = next(
    (directory for directory in searched if directory.startswith("lib")),
    f"lib/python{version}/site-packages",
)
print(version, gr.version(), gr.gr_python.__file__, site_directory, sep=";", end="")
