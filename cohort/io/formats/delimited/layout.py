"""How a text file is laid out, judged from its start."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low

from cohort.errors import DataError
from cohort.io.channels.names import is_electrode
from cohort.io.files.text import is_number, readings, text_blocks
from cohort.io.formats.columns.stamps import CLOCK
from cohort.io.run import volts_per

_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")  # but not a spreadsheet's #DIV/0!

_DELIMITERS = "\t;,| "
_HEAD = 2**18  # characters
_LONGEST_LINE = 20_000  # characters that are looked at
_SAMPLE = 20  # lines
_MOST_COLUMNS = 600  # longer lines without names above them are channels, not samples


@dataclass(frozen=True)
class Layout:
    delimiter: str
    """A space stands for any run of spaces and tabs."""
    decimal: str
    in_rows: bool
    """Whether a line is a channel, and not a sample."""
    preamble: list[str]
    """The lines before the values, the header included."""
    names: list[str]
    """Empty if no line names the columns."""
    units: list[str]
    """From a line below the names, if there is one."""
    rows: list[list[str]]
    """The cells of the last lines that were looked at."""
    n_lines: int
    """How many lines of values were seen; the file may have more."""

    @property
    def width(self) -> int:
        return _usual_width(self.rows)


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line and delimiter == " ":
        return line.split()
    if '"' not in line:
        return line.split(delimiter)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a time of day."""
    text = cell.strip()
    if text.endswith(","):
        return False
    is_clock = bool(CLOCK.fullmatch(text)) and not re.search(r"[;|\t]|,.*[,.]|\..*,", text)
    return is_number(text) or is_clock or bool(readings(text)) or text.lower() in ("nan", "inf")


def find_layout(path: Path) -> Layout:
    with closing(text_blocks(path, _HEAD)) as blocks:
        head = next(blocks, "")
    is_whole = len(head) < _HEAD - 10
    if "\0" in head.rstrip("\0"):
        raise DataError(
            "it is not text. If it holds the samples that belong to a header file, such as a "
            ".vhdr, name that file in input.pattern."
        )
    lines = [line[:_LONGEST_LINE] for line in head.rstrip("\0").split("\n")]
    filled = [index for index, line in enumerate(lines) if _has_content(line)]
    if not is_whole and len(filled) > 1 and len(lines[-1]) < _LONGEST_LINE:
        filled.pop()
    sample = [lines[index] for index in filled[-_SAMPLE:]]
    delimiter = _delimiter(sample)
    rows = [split(line, delimiter) for line in sample]
    n_values = median_low([sum(map(is_value, cells)) for cells in rows] or [0])
    if not n_values:
        raise DataError("it holds no rows of numbers. Change input.pattern to leave it out.")
    rows = [cells for cells in rows if 2 * sum(map(is_value, cells)) > n_values]
    first = _first_values(lines, filled, delimiter, n_values)
    n_lines = sum(index >= first for index in filled)
    width = _usual_width(rows)
    start, names, units = _header(lines, first, delimiter, width)
    labels = [cells[0].strip() for cells in rows]
    is_labelled = len(set(labels)) == len(labels) and 2 * sum(map(is_electrode, labels)) > len(rows)
    is_wide = width > _MOST_COLUMNS
    if is_whole:
        is_wide = width > n_lines
    has_names = any(name and not is_number(name) for name in names[1:])
    in_rows = is_labelled or (is_wide and not has_names)
    if in_rows:
        if names and not has_names:  # a line of numbers is no header here
            start -= 1
        names, units = [], []
    decimal = _decimal_mark(rows)
    return Layout(delimiter, decimal, in_rows, lines[:start], names, units, rows, n_lines)


def _has_content(line: str) -> bool:
    return bool(line.strip(_DELIMITERS + '"')) and not is_comment(line)


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _delimiter(lines: Sequence[str]) -> str:
    """The one that leaves the most values and the least else."""
    is_one_column = all(re.fullmatch(r"-?[0-9]+(,[0-9]+)?", line.strip()) for line in lines)
    if not lines or (is_one_column and re.search(r",0[0-9]|-0,|,[0-9]{6}", " ".join(lines))):
        return ";"

    def fit(delimiter: str) -> tuple[bool, int]:
        penalty = 1
        if delimiter == " ":  # spaces also stand within labels, such as "tone 1"
            penalty = 2
        fits = []
        for line in lines:
            cells = [cell for cell in split(line[:2000], delimiter) if cell.strip()]
            n_values = sum(map(is_value, cells))
            fits.append((n_values > 0, n_values - penalty * (len(cells) - n_values)))
        return median_low(fits)

    text = "".join(lines)
    present = [mark for mark in _DELIMITERS if mark in text]
    return max([*present, " "], key=fit)


def _decimal_mark(rows: Sequence[Sequence[str]]) -> str:
    """The mark that most numbers have last."""
    marks: Counter[str] = Counter()
    for cells in rows:
        for cell in cells[:_MOST_COLUMNS]:
            found = re.findall("[.,]", cell)
            if found and readings(cell.strip()):
                marks[found[-1]] += 1
    if marks[","] > marks["."]:
        return ","
    return "."


def _first_values(lines: list[str], filled: list[int], delimiter: str, n_values: int) -> int:
    """The index of the first line that has about as many values as the later ones."""

    def is_full(index: int) -> bool:
        cells = split(lines[index], delimiter)
        return 2 * sum(map(is_value, cells)) > n_values and not _counts_up(cells)

    place = next((place for place, index in enumerate(filled) if is_full(index)), 0)
    width = len(split(lines[filled[place]], delimiter))
    # Before it may come rows that hold little more than a time.
    while place > 0:
        cells = split(lines[filled[place - 1]], delimiter)
        if len(cells) < width or not is_value(cells[0]) or _counts_up(cells):
            break
        place -= 1
    return filled[place]


def _counts_up(cells: Sequence[str]) -> bool:
    """Whether a line numbers the columns, as ``time,1,2,3`` and ``0,1,2`` do."""
    texts = [cell.strip() for cell in cells]
    numbers = [text for text in texts if is_number(text)]
    if len(numbers) < 2 or numbers[0] not in ("0", "1"):
        return False
    return numbers == [str(int(numbers[0]) + step) for step in range(len(numbers))]


def _header(
    lines: list[str], first: int, delimiter: str, width: int
) -> tuple[int, list[str], list[str]]:
    """The index of the line after the header, the columns' names, and their units."""
    above = [index for index in range(first) if lines[index].strip(_DELIMITERS + '"-=_#%')]
    units: list[str] = []
    for index in reversed(above[-_SAMPLE:]):
        cells = _header_cells(lines[index], delimiter, width)
        if not cells:
            continue
        if not units and 2 * sum(bool(volts_per(cell.strip("()[]"))) for cell in cells) >= width:
            units = [cell.strip("()[]") for cell in cells]
            continue
        # Rows that are blank but for a marker may come before the first full one.
        below = (row for row in range(index + 1, first) if _is_row(lines[row], delimiter, width))
        return next(below, first), cells, units
    return first, [], units


def _is_row(line: str, delimiter: str, width: int) -> bool:
    cells = split(line, delimiter)
    return len(cells) == width and any(map(is_value, cells)) and _has_content(line)


def _header_cells(line: str, delimiter: str, width: int) -> list[str]:
    """The names in a line, if it has one for nearly every column."""
    text = line
    if is_comment(line):
        text = line.lstrip("#%/ ")
    if delimiter == " ":
        # Names may hold spaces, and may be set apart otherwise than the values are.
        ways = [split(text, " "), re.split(r"\s+(?![(\[\s])", text.strip())]
        ways += [re.split(r"\s*[\t,;]\s*|\s{2,}", text.strip())]
        cells = min(ways, key=lambda cells: abs(len(cells) - width))
    else:
        cells = split(text, delimiter)
    cells = [cell.strip().strip("'\u200b") for cell in cells]
    if cells and cells[0].endswith("="):
        # LabChart describes the channels in several lines, each with its key above the times.
        if cells[0] == "ChannelTitle=":
            return ["Time", *cells[1:]]
        return []
    named = [cell for cell in cells if cell]
    n_statements = sum(bool(re.search("[=:]", cell)) for cell in named)
    if 2 * len(named) < width or 2 * n_statements >= len(named):
        return []
    if 2 * sum(map(is_value, named)) >= len(named) and not _counts_up(cells):
        return []
    is_prose = is_comment(line) or delimiter == " " or len(named) == 1
    if is_prose and len(cells) != width and 2 * sum(map(is_electrode, named)) < len(named):
        return []
    return cells
