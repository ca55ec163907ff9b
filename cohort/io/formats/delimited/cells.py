"""The values of a text file, read block by block."""

import io
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError, listed
from cohort.io.files.text import is_number, readings, text_blocks
from cohort.io.formats.columns.roles import is_named_like_eeg
from cohort.io.formats.columns.sheet import Column, Sheet, name_and_unit
from cohort.io.formats.delimited.layout import Layout, is_comment, is_value, split
from cohort.io.settings import ReadOptions
from cohort.limits import MAX_CHANNELS, MAX_TEXT
from cohort.wording import counted

_BLOCK = 2**22  # characters
_MISSING = ("", "-", ".", "?", "na", "n/a", "nan", "-nan", "#n/a", "null", "none", "<na>")

Line = tuple[int, str]


def read_cells(path: Path, layout: Layout, options: ReadOptions) -> Sheet:
    notes: list[str] = []
    lines = islice(_lines(path), len(layout.preamble), None)
    if layout.in_rows:
        return Sheet(_channel_rows(lines, layout), notes=notes)
    names = _names(layout, options)
    numbers, blocks = [], []
    restarts: list[int] = []
    for block in _in_blocks(_sample_rows(lines, layout, len(names), notes, restarts)):
        numbers.append(np.array([number for number, _ in block]))
        blocks.append(_parse([text for _, text in block], layout, len(names)))
    if not blocks:
        raise DataError("it has no rows with samples. Export it again.")
    units = layout.units + [""] * len(names)
    # Each block's part is let go as soon as it is joined.
    columns = []
    for name, unit in zip(names, units, strict=False):
        values = np.concatenate([block.pop(0) for block in blocks])
        columns.append(Column(name, values, unit=unit))
    # A delimiter at the end of each line makes a column of nothing.
    while len(columns) > 1 and not columns[-1].source and pd.isna(columns[-1].values).all():
        columns.pop()
    return Sheet(columns, lines=np.concatenate(numbers), restarts=restarts, notes=notes)


def _lines(path: Path) -> Iterator[Line]:
    too_large = DataError(f"it holds more than the limit of {MAX_TEXT / 2**30:g} GiB. Split it.")
    if path.stat().st_size > MAX_TEXT:
        raise too_large
    size, number, rest = 0, 0, ""
    for block in text_blocks(path, _BLOCK):
        size += len(block)
        if size > MAX_TEXT:
            raise too_large
        *whole, rest = (rest + block).split("\n")
        yield from enumerate(whole, number + 1)
        number += len(whole)
    yield number + 1, rest.rstrip("\0")


def _names(layout: Layout, options: ReadOptions) -> list[str]:
    """A name for each column, blank where the file has none."""
    names, width = list(layout.names), layout.width
    filled = max(map(_n_filled, layout.rows))
    names = names[: max(width, _n_filled(names))]
    # R writes no title above the numbers of the rows.
    firsts = [cells[0].strip() for cells in layout.rows[:2]]
    is_numbered = all(map(str.isdigit, firsts)) and int(firsts[-1]) - int(firsts[0]) == 1
    if len(names) == width - 1 == filled - 1 and is_numbered:
        names.insert(0, "")
    # pandas numbers the columns that have no names.
    if [name for name in names if name][:2] == ["0", "1"]:
        names = []
    # Two tabs may stand between short names, to keep them above their values.
    if len(names) > width == sum(map(bool, names)):
        names = [name for name in names if name]
    # Only a last column, of markers, may be left off most lines.
    most = width
    if names and not is_named_like_eeg(name_and_unit(names[-1])[0]):
        most += 1
    if names and not min(filled, width) <= len(names) <= most:
        if options.channel_names is None:
            raise DataError(
                f"its header has {len(names)} names ({listed(names, 6)}), but its rows have "
                f"{width} values. Correct the header, or set `channel_names`. Where commas part "
                "the values, decimals need a point."
            )
        names = []
    if len(names) > MAX_CHANNELS:
        raise DataError(f"it has {len(names):,} columns, and the limit is {MAX_CHANNELS:,}.")
    return names + [""] * (width - len(names))


def _n_filled(cells: Sequence[str]) -> int:
    """The number of cells, less the blank ones at the end."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def _sample_rows(
    lines: Iterator[Line], layout: Layout, width: int, notes: list[str], restarts: list[int]
) -> Iterator[Line]:
    """The lines that are rows of the table. What does not fit is forgiven only at the end."""
    delimiter, usual = layout.delimiter, layout.width
    above = {text.strip() for text in layout.preamble}
    # Spreadsheets leave off empty cells at the end of a row.
    fewest = min(map(_n_filled, layout.rows[:-1] or layout.rows))
    held: list[Line] = []
    misfits: list[tuple[int, int]] = []
    for number, line in lines:
        text = line.strip()
        if not text or is_comment(text):
            continue
        if text in above and text.strip(delimiter):
            restarts.append(number)
            continue
        if line.count('"') % 2:
            # Programs write labels as they are, and a lone quote would swallow the next lines.
            line = line.replace('"', "")
        if delimiter != " " and '"' not in line:  # most lines need not be split
            count = line.count(delimiter) + 1
        else:
            count = len(split(line, delimiter))
        if count != usual or not (text[0].isdigit() or text[1:2].isdigit()):
            cells = split(line, delimiter)
            if not any(cell.strip() for cell in cells):
                held.append((number, delimiter * (width - 1)))
                continue
            is_too_long = any(cell.strip() for cell in cells[width:])
            is_too_short = count < fewest and not _is_marker_row(cells, layout)
            if is_too_long or is_too_short or not any(map(_is_sample, cells)):
                misfits.append((number, count))
                continue
        if misfits:
            raise DataError(
                f"line {misfits[0][0]} does not fit among rows of {usual} values: it has "
                f"{counted(misfits[0][1], 'cell')}, or no number. Correct or remove that line."
            )
        yield from held
        held = [(number, line)]
    if held and _is_cut_short(held[0], number, layout):
        misfits.append((held.pop(0)[0], 0))
    if held and held[0][1].strip(delimiter):
        yield held[0]
    if misfits:
        notes.append(f"Ignored {counted(len(misfits), 'line')} at the end, cut short or no row.")
    if restarts:
        notes.append(f"Ignored {counted(len(restarts), 'line')} that repeated the header.")


def _is_sample(cell: str) -> bool:
    return is_value(cell) or cell.strip().lower() in ("na", "n/a", "#n/a", "null")


def _is_marker_row(cells: Sequence[str], layout: Layout) -> bool:
    """Whether a short row holds a time and blanks, and so shifts no value to another column."""
    return layout.delimiter != " " and len(cells) > 2 and not any(map(str.strip, cells[1:]))


def _is_cut_short(row: Line, last_line: int, layout: Layout) -> bool:
    """Whether a row that ends the file without a line end stops within its last number."""
    cells = split(row[1], layout.delimiter)
    column = len(cells) - 1
    earlier = [each[column].strip() for each in layout.rows[:-1] if column < len(each)]
    if row[0] != last_line or not earlier or not all(map(is_number, earlier)):
        return False
    decimals = {len(cell.partition(layout.decimal)[2]) for cell in earlier}
    own = len(cells[column].strip().partition(layout.decimal)[2])
    return not is_number(cells[column].strip()) or (len(decimals) == 1 and own < min(decimals))


def _in_blocks(lines: Iterator[Line]) -> Iterator[list[Line]]:
    block, size = [], 0
    for line in lines:
        block.append(line)
        size += len(line[1])
        if size > _BLOCK:
            yield block
            block, size = [], 0
    if block:
        yield block


def _parse(texts: list[str], layout: Layout, width: int) -> list[NDArray]:
    separator = layout.delimiter
    if separator == " ":
        separator = r"\s+"
    # The first line sets the number of columns.
    header = layout.delimiter.join(map(str, range(width)))
    table = pd.read_csv(
        io.StringIO("\n".join([header, *texts, ""])),
        sep=separator,
        decimal=layout.decimal,
        usecols=range(width),
        index_col=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
    )
    return [_values(column, layout.decimal) for _, column in table.items()]


def _values(cells: pd.Series, decimal: str) -> NDArray:
    """Numbers, and text where a cell is none."""
    if cells.dtype.kind in "fiub":
        return cells.to_numpy(float, copy=True)
    codes, distinct = pd.factorize(cells)
    # A missing value has the code -1.
    values = [*(_value(str(cell).strip(), decimal) for cell in distinct), np.nan]
    if any(isinstance(value, str) for value in values):
        return np.array(values, dtype=object)[codes]
    return np.array(values, dtype=float)[codes]


def _value(text: str, decimal: str) -> float | str:
    if text.lower() in _MISSING:
        return np.nan
    if text.lower().lstrip("+-") == "inf":
        return np.inf
    found = readings(text)
    if decimal in found:
        return found[decimal]
    # With the other mark, 1.5 is a number still; 1.234.567 is one that a spreadsheet has spoilt.
    if is_number(text):
        return float(text.replace(",", "."))
    return unicodedata.normalize("NFC", text)


def _channel_rows(lines: Iterator[Line], layout: Layout) -> list[Column]:
    """A line for each channel, with or without its name in front."""
    has_names = 2 * sum(not _is_sample(cells[0]) for cells in layout.rows) > len(layout.rows)
    by_line: dict[int, Column] = {}
    length = 0
    for number, line in lines:
        if not line.strip(" \t,;|") or is_comment(line):
            continue
        if len(by_line) == MAX_CHANNELS:
            raise DataError(f"it has more than the limit of {MAX_CHANNELS:,} channels.")
        cells = split(line, layout.delimiter)
        name = ""
        if layout.delimiter == " ":
            n_words = next((at for at, cell in enumerate(cells) if _is_sample(cell)), len(cells))
            name, cells = " ".join(cells[:n_words]), cells[n_words:]
        elif has_names:
            name, cells = cells[0].strip(), cells[1:]
        by_line[number] = Column(name, _row_values(cells, layout.decimal))
        length = max(length, _n_filled(cells))
    for number, column in by_line.items():
        if len(column.values) < length:
            raise DataError(
                f"each line is a channel, but line {number} has {len(column.values):,} values and "
                f"another has {length:,}. If the file is truncated, copy it again."
            )
        column.values = column.values[:length]
    return list(by_line.values())


def _row_values(cells: list[str], decimal: str) -> NDArray:
    texts = cells
    if decimal != ".":
        texts = [cell.replace(",", ".") for cell in cells]
    try:
        return np.array(texts, dtype=float)
    except ValueError:
        return _values(pd.Series(cells, dtype=object), decimal)
