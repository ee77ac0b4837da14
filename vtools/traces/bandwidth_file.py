"""Bandwidth files: tables of time and rate as people save them, and Mahimahi traces."""

import csv
import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from vtools.errors import DataError
from vtools.files import Location, input_name, read_text
from vtools.traces.bandwidth import Bandwidth
from vtools.traces.cells import BadLineError
from vtools.traces.mahimahi import parse_mahimahi

_CELL = re.compile(r"([-+]?[.,]?\d[\d.,'’\s]*?(?:e[-+]?\d{1,2})?)\s*([a-z][a-z/]*)?", re.I)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|//|^\s*%")  # a spreadsheet's #REF! is none
_WORD = r"[a-zA-Z]+(?:/[a-zA-Z]+)?"
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_RATE_UNIT = re.compile(r"([kmg]?)(b|bits?|bytes?)(?:ps|/s|/sec)|([kmg])(?:bits?)?", re.I)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("min", "minutes"), 60.0),
}
_TIME_WORDS = {"t", "time", "timestamp", "start", *_TIME_UNITS} - {"min"}
_RATE_WORDS = {"rate", "bitrate", "bandwidth", "bw", "throughput", "capacity", "budget"}
_EPOCH = 1e9  # a first time beyond this many seconds is a date, and stands for the start


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_bandwidth(source: Location) -> Bandwidth:
    """Read lines of `seconds kbit/s`, or a Mahimahi trace, which comes as a `MahimahiTrace`."""
    lines = [
        line if line.isdigit() else _uncommented(line) for line in read_text(source).split("\n")
    ]
    try:
        if any(lines) and all(map(str.isalnum, filter(None, lines))):
            return parse_mahimahi(lines)
        titles, rows = _titles_and_data(_split(lines))
        if not rows:
            name = input_name(source)
            raise DataError(f"{name} holds no bandwidth; write lines of `seconds kbit/s`")
        return _table(titles, rows)
    except BadLineError as error:
        line, problem = error.args
        raise DataError(f"line {line} of {input_name(source)} {problem}") from None


def _uncommented(line: str) -> str:
    """A comment that names a time and a rate is a header, as numpy and gnuplot have it."""
    text, *comment = _COMMENT.split(line, maxsplit=1)
    if comment and not text.strip() and not re.search(r"\d", comment[0]):
        words = re.findall(_WORD, comment[0].lower())
        if len(words) <= 4 and _TIME_WORDS.intersection(words) and _names_a_rate(words):
            text = comment[0]
    return text.strip()


def _titles_and_data(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """The header's cells and the rows after it, without the columns that are empty."""
    used = {i for row in rows for i, cell in enumerate(row.cells) if cell}
    rows = [_Row(line, [x for i, x in enumerate(cells) if i in used]) for line, cells in rows]
    first = next((i for i, row in enumerate(rows) if _holds_data(row)), len(rows))
    return rows[first - 1].cells if first else [], rows[first:]


def _holds_data(row: _Row) -> bool:
    return any(_CELL.fullmatch(cell) or _CLOCK.fullmatch(cell) for cell in row.cells)


def _split(lines: list[str]) -> list[_Row]:
    """The cells of each line that has any. The last such line shows the separator."""
    last = next((line for line in reversed(lines) if re.search(r"\d", line)), "")
    last = re.sub(r'"[^"]*"', "0", last)
    separator = next((mark for mark in ";\t|" if mark in last), None)
    if separator is None:  # in `0,5 300` the comma is a decimal one, and in `0, 300` it is not
        spaced = re.search(r"[\da-z]\s+[\d.]", last, re.I) and not re.search(r",\s|\s,", last)
        separator = "," if "," in last and not spaced else " "
    rows = []
    for number, line in enumerate(lines, 1):
        if separator in " \t":  # people mix the two
            line = re.sub(r"(?<=\d)\s+(?=[a-zA-Z])", "", line)
        if separator == " " or (separator == "\t" and "\t" not in line):
            cells = [cell.strip('"') for cell in re.split(r"\s+(?![(\[])", line)]
        else:
            cells = next(csv.reader([line[:4096]], delimiter=separator, skipinitialspace=True), [])
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(_Row(number, cells))
    return rows


def _table(titles: list[str], rows: list[_Row]) -> Bandwidth:
    words = [re.findall(_WORD, title) for title in titles]
    if len(words) != max(len(rows[0].cells), 2):  # a title for the whole table, or one with spaces
        words = [[word for title in words for word in title]] * 2
    time_column, rate_column = _columns(words, rows[0])
    time_unit = next(filter(None, map(_time_unit, words[time_column])), 1.0)
    rate_unit = next(filter(None, map(_rate_unit, words[rate_column])), 1e3)
    for line, cells in rows:
        if len(cells) <= max(time_column, rate_column) or len(cells) > len(words):
            raise BadLineError(line, "is not a time and a rate; write it as `2.5 300`")
    point = _decimal_point([row.cells[i] for row in rows for i in (time_column, rate_column)])
    steps = [
        (
            _seconds(line, cells[time_column], point, time_unit),
            _quantity(line, cells[rate_column], point, rate_unit, is_time=False),
        )
        for line, cells in rows
    ]
    for row, (before, after) in zip(rows[1:], pairwise(steps), strict=True):
        if after[0] < before[0]:
            raise BadLineError(
                row.line, "goes back in time; give the time at which each rate starts"
            )
    origin = steps[0][0] if steps[0][0] > _EPOCH else 0
    return Bandwidth((time - origin, rate) for time, rate in steps)


def _columns(words: list[list[str]], first: _Row) -> tuple[int, int]:
    """Where the time and the rate are: as the header says, or else in that order."""
    names = [{word.lower() for word in title} for title in words]
    rates = [i for i, name in enumerate(names) if _names_a_rate(name)]
    times = [i for i, name in enumerate(names) if name & _TIME_WORDS and i not in rates]
    if len(times) == len(rates) == 1:
        return times[0], rates[0]
    if len(first.cells) > 2:
        raise BadLineError(
            first.line,
            f"has {len(first.cells)} columns; keep two, or head them `seconds` and `kbps`",
        )
    return 0, 1


def _names_a_rate(words: Iterable[str]) -> bool:
    return any(word in _RATE_WORDS or _rate_unit(word) for word in words)


def _time_unit(word: str) -> float | None:
    return _TIME_UNITS.get(word.lower())


def _rate_unit(word: str) -> float | None:
    if not (match := _RATE_UNIT.fullmatch(word)):
        return None
    in_bytes = (match[2] == "B" and not word.isupper()) or "B/s" in word or "yte" in word.lower()
    return _PREFIXES[(match[1] or match[3] or "").lower()] * (8 if in_bytes else 1)


def _decimal_point(cells: list[str]) -> str | None:
    """The file's decimal mark, if some number leaves no doubt about it."""
    for cell in cells:
        digits = match[1] if (match := _CELL.fullmatch(cell)) else ""
        if (marks := re.findall("[.,]", digits)) and not _GROUPED.fullmatch(digits):
            return str(marks[-1])
    return None


def _seconds(line: int, cell: str, point: str | None, unit: float) -> float:
    if clock := _CLOCK.fullmatch(cell):
        return int(clock[1] or 0) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    return _quantity(line, cell, point, unit, is_time=True)


def _quantity(line: int, cell: str, point: str | None, unit: float, *, is_time: bool) -> float:
    """A number in the column's unit, or in one of its own."""
    match = _CELL.fullmatch(cell)
    digits = re.sub(r"['’\s]", "", match[1]) if match else ""
    scale = (_time_unit if is_time else _rate_unit)(match[2]) if match and match[2] else unit
    if point is None and digits.count(",") == 1:
        raise BadLineError(
            line,
            f"has {cell}, which may be {digits.replace(',', '')} or {digits.replace(',', '.')}; "
            "write it as one of those",
        )
    point = point or ("," if digits.count(".") > 1 else ".")
    thousands = "," if point == "." else "."
    whole, _, fraction = digits.partition(point)
    if _GROUPED.fullmatch(whole):
        whole = whole.replace(thousands, "")
    try:
        value = float(f"{whole}.{fraction}" if fraction else whole)
    except ValueError:
        value = -1
    if scale is None or not 0 <= value < 1e18:
        example = "a time; write it as 2.5" if is_time else "a rate; write it in kbit/s, as 300"
        raise BadLineError(line, f"has {cell[:40]!r}, which is not {example}")
    return value * scale
