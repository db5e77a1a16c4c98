"""The link file that both hosts share, its presets, and what each kind of USRP can do."""

from .link_file import LinkFile, load_link_file

__all__ = ["LinkFile", "load_link_file"]
