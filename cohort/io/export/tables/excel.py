"""Excel workbooks."""

import math
from contextlib import suppress
from pathlib import Path
from tempfile import gettempdir
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import pyarrow as pa
import pyarrow.compute as pc
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.writer.excel import ExcelWriter

from cohort.errors import JobError
from cohort.io.export.tables.long import Table
from cohort.io.export.tables.spool import description, spooled, too_large
from cohort.io.files.disk import cut_short

_MOST_ROWS = 1_048_575
_MOST_COLUMNS = 16_384
_LONGEST_TEXT = 32_767
_PIECE_CELLS = 200_000
_SHEET_END = b"</worksheet>"


def write_xlsx(table: Table, path: Path) -> None:
    """Write the sheets ``data`` and ``columns``; the second gives each column's unit."""
    rows = spooled(table, path.parent, "Excel", _MOST_ROWS, _MOST_COLUMNS)
    _check_texts(rows)
    book = Workbook(write_only=True)
    try:
        _fill(book, rows)
        with ZipFile(path, "w", ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).write_data()
    except Exception as error:
        # Sheets that are left open would each print a traceback when they are collected.
        for sheet in book.worksheets:
            with suppress(Exception):
                sheet.close()
        if str(error).startswith("IO_"):  # lxml's way of raising OSError
            raise OSError(f"no room for a scratch copy in {gettempdir()} ({error})") from error
        raise
    _check_endings(path)


def _check_endings(path: Path) -> None:
    """A sheet's scratch copy can lose its end on a full disk, with no error."""
    with ZipFile(path) as archive:
        for entry in archive.infolist():
            if entry.filename.startswith("xl/worksheets/sheet"):
                with archive.open(entry) as sheet:
                    sheet.seek(max(entry.file_size - len(_SHEET_END), 0))
                    if sheet.read() != _SHEET_END:
                        raise cut_short()


def _fill(book: Workbook, rows: pa.Table) -> None:
    sheet = book.create_sheet("data")
    sheet.freeze_panes = "A2"
    sheet.append([_cell(sheet, name) for name in rows.schema.names])
    for piece in rows.to_batches(max(1, _PIECE_CELLS // rows.num_columns)):
        for row in zip(*(column.to_pylist() for column in piece.columns), strict=True):
            sheet.append([_cell(sheet, value) for value in row])
    legend = book.create_sheet("columns")
    legend.append(["column", "meaning", "unit"])
    for field in rows.schema:
        legend.append([_cell(legend, text) for text in (field.name, *description(field))])


def _check_texts(rows: pa.Table) -> None:
    texts = list(rows.schema.names)
    for column in rows.columns:
        if column.type == pa.string():
            texts += pc.unique(column).to_pylist()
    for text in texts:
        if len(text) > _LONGEST_TEXT:
            raise too_large("characters in a cell", _LONGEST_TEXT, "Excel")
        if ILLEGAL_CHARACTERS_RE.search(text):
            raise JobError(
                f"The label {text!r} has a control character, which Excel cannot hold. "
                "Export to .csv or .parquet."
            )


def _cell(sheet: Any, value: str | float | None) -> Any:
    """Left to itself, openpyxl takes ``=1+1`` for a formula and rounds numbers to 16 digits."""
    if value is None or value == "":
        return None
    cell = WriteOnlyCell(sheet, str(value))
    if isinstance(value, str) or math.isinf(value):  # Excel has no infinite number.
        cell.data_type = "s"
    else:
        cell.data_type = "n"
    return cell
