"""Splitting a table's text into cells, and reading numbers however a locale writes them."""

import contextlib
import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

_DELIMITERS = (";", "\t", "|", ",", " ")
_SAMPLED_LINES = 200
_MAX_LINE = 1 << 22
_MAX_NUMBER = 100  # characters
_COMMENT_MARKS = "#%!"
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?]|#{3,}[,;\t])")
_MISSING = {"", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--"}
_TRUTH = {"true": 1.0, "false": 0.0}
_REAL = r"(?:[.,]?\d[\d.,]*(?:[ed][-+]?\d+)?|nan|inf)"
_NUMBER = re.compile(rf"[-+]?{_REAL}(?:[-+]{_REAL}?j|j)?")
_DIGITS = re.compile(r"[\d.,]+")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}
_SPELLING = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("*'’=\"\u200b\ufeff"))
# A space inside a number stands beside a sign or the imaginary unit, or groups thousands.
_INNER_SPACE = re.compile(r"\s*([-+])\s*|\s+(?=[ij]$)|(?<=\d)\s(?=\d{3}(?!\d))")


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool


def split_rows(text: str) -> list[Row]:
    """The rows that are not empty, with their cells trimmed."""
    lines = text.split("\n")
    if max(map(len, lines)) > _MAX_LINE:
        raise ValueError(f"it has a line of over {_MAX_LINE} characters")
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(lines)
    rows = []
    for number, line in enumerate(lines[bool(declared) :], 1 + bool(declared)):
        bare = line.lstrip()
        is_comment = bare[:1] in _COMMENT_MARKS and not _SPREADSHEET_ERROR.match(bare)
        cells = _split(bare.lstrip(_COMMENT_MARKS) if is_comment else line, delimiter)
        if any(cells):
            rows.append(Row(number, cells, is_comment))
    return rows


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_spelled_plainly(cell)))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_complex(cell: str) -> bool:
    return is_number(cell) and _spelled_plainly(cell).endswith("j")


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that the numbers show to be decimal. ValueError if they leave it open."""
    proof: dict[str, str] = {}
    doubtful = None
    for cell in cells:
        for digits in _DIGITS.findall(cell) if is_number(cell) else ():
            last = max(".,", key=digits.rfind)
            if last not in digits:
                continue
            if not _GROUPED[last].fullmatch(digits):
                proof.setdefault(last, cell)
            elif digits.count(last) > 1:
                proof.setdefault(_OTHER_MARK[last], cell)
            elif last == ",":
                doubtful = cell
    if len(proof) > 1:
        raise ValueError(f"it mixes decimal points ({proof['.']}) and commas ({proof[',']})")
    if doubtful and not proof:
        raise ValueError(
            f"the comma in {doubtful} may be decimal or may group thousands; give --decimal comma "
            "or --decimal point"
        )
    return next(iter(proof), ".")


def parse_column(rows: Sequence[Row], column: int, mark: str) -> np.ndarray:
    """Float or complex values, NaN where one is missing."""
    cells = [row.cells[column] for row in rows]
    if mark == "." or not any("." in cell for cell in cells):
        # Most files need no more than Python's own parsers, which are ten times faster.
        with contextlib.suppress(ValueError):
            plain = [cell.replace(mark, ".") for cell in cells]
            if all(cell.endswith(("j", "j)", "i")) and len(cell) > 3 for cell in plain):
                return np.array([complex(c.replace("+-", "-").replace("i", "j")) for c in plain])
            return np.array([float(cell) for cell in plain])
    values = []
    for row, cell in zip(rows, cells, strict=True):
        try:
            values.append(parse_number(cell, mark))
        except ValueError:
            raise ValueError(
                f"line {row.line}, column {column + 1}: cannot read {cell[:40]!r} as a number"
            ) from None
    return np.array(values)


def parse_number(cell: str, mark: str) -> float | complex:
    if is_missing(cell):
        return np.nan
    if cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()]
    text = _spelled_plainly(cell)
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"cannot read {cell!r} as a number")
    text = with_decimal_point(text, mark).replace("d", "e")
    return complex(text) if text.endswith("j") else float(text)


def with_decimal_point(text: str, mark: str) -> str:
    """Also removes what groups thousands. A mark that is neither stays, as a comma, and fails."""
    grouping = _OTHER_MARK[mark]

    def rewrite(digits: re.Match[str]) -> str:
        whole, point, fraction = digits[0].partition(mark)
        if _GROUPED[grouping].fullmatch(whole):
            whole = whole.replace(grouping, "")
        return whole.replace(".", ",") + "." * len(point) + fraction

    return _DIGITS.sub(rewrite, text) if grouping in text else text.replace(mark, ".")


def _spelled_plainly(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).lower().translate(_SPELLING).strip()
    if len(text) > _MAX_NUMBER:
        return ""
    # Around a real number, brackets may be an accountant's minus, so there they stay and fail.
    if text.startswith("(") and text.endswith(("j)", "i)")):
        text = text[1:-1]
    text = _INNER_SPACE.sub(r"\1", text)
    text = text.replace("+-", "-")  # as numpy.savetxt writes a negative imaginary part
    text = re.sub(rf"(^|[-+])[ij]({_REAL})$", r"\1\2j", text)  # an engineer's 1+j2
    return text[:-1] + "j" if text.endswith("i") else text


def _delimiter(lines: list[str]) -> str:
    """The one that leaves the most rows made of numbers; of equals, the one least often decimal."""
    filled = [line for line in lines if line.strip()]
    sample = [line[:2000] for line in filled[:: len(filled) // _SAMPLED_LINES + 1]]

    def numeric_rows(delimiter: str) -> int:
        rows = ([cell for cell in _split(line, delimiter) if cell] for line in sample)
        return sum(len(row) > 1 and sum(map(is_number, row)) > len(row) / 2 for row in rows)

    scores = {delimiter: numeric_rows(delimiter) for delimiter in _DELIMITERS}
    best = max(scores.values())
    if not best or best < len(sample) / 4:  # a single column, or no table at all
        return next((d for d in _DELIMITERS[:-1] if all(d in line for line in sample[-9:])), ";")
    return next(delimiter for delimiter, score in scores.items() if score > 0.6 * best)


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"it is not a table: {error}") from None
    return [cell.strip() for cell in cells]
