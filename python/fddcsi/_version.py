"""The one place where the version is written; CMake and pip read it from here."""

__version__ = "0.1.0"
