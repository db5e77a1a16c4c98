import codecs

import pytest
from gnuradio.fddcsi.files.text import read_text

TEXT = "# delay in µs\nantennas = 4\n"


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode() + b"\x1a",
    ],
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, data):
    (tmp_path / "file").write_bytes(data)
    assert read_text(tmp_path / "file") == TEXT


@pytest.mark.parametrize(
    "data, message",
    [
        (b"x" * 101, "over the limit of 100 bytes"),
        (b"\x93NUMPY\x01\x00v\x00{'descr': '<c8'}", "not a text file"),
        (TEXT.encode("utf-16")[:-1], "save it as UTF-8"),
    ],
)
def test_what_is_not_small_text_is_refused(tmp_path, data, message):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        read_text(tmp_path / "file", limit=100)
