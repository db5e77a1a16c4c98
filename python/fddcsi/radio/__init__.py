"""Real radios: the link file that both hosts share, and the set-up of USRPs."""

from .link_file import LinkFile, load_link_file

__all__ = ["LinkFile", "load_link_file"]
