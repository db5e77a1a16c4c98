"""The one place that turns a text file into a string, however it was saved."""

import codecs
import os

from ..core import limits

FilePath = str | os.PathLike[str]

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_DOS_END_OF_FILE = "\x1a"


def read_text(path: FilePath, limit: int = limits.MAX_TEXT_BYTES) -> str:
    """The file's text, without a byte-order mark and with every line ending in "\\n".

    Raises ValueError if it has more than `limit` bytes or is not text.
    """
    with open(path, "rb") as file:
        # A pipe has no size, so the read is bounded as well.
        too_large = os.fstat(file.fileno()).st_size > limit
        data = b"" if too_large else file.read(limit + 1)
    if too_large or len(data) > limit:
        raise ValueError(f"{path} is over the limit of {limit} bytes for this kind of file")
    return decode_text(data, path)


def decode_text(data: bytes, path: object) -> str:
    """What `read_text` gives for a file of these bytes."""
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} is not whole {error.encoding} text; save it as UTF-8") from None
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    text = text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Mostly-ASCII text in unmarked UTF-16 has a zero in every other byte.
    head = data[:256]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 32:
        return data.decode("utf-16-le" if odd > even else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so a wrong guess only garbles comments.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
