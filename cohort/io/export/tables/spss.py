"""SPSS system files."""

import struct
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyreadstat

from cohort.io.export.names import identifiers
from cohort.io.export.tables.long import Table
from cohort.io.export.tables.spool import description, spooled, too_large
from cohort.io.files.disk import cut_short

_RESERVED = {"all", "and", "by", "eq", "ge", "gt", "le", "lt", "ne", "not", "or", "to", "with"}
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 2**31 - 1, 32_767, 32_767
_PIECE_CELLS = 1_000_000
_ROW_COUNT_AT = 80
_LONG_ROW_COUNT_RECORD = struct.pack("=4i", 7, 16, 8, 2)


def write_sav(table: Table, path: Path) -> None:
    """Write a ``.sav`` file whose variable labels hold the full column names and the units.

    pyreadstat writes only whole tables. But an uncompressed file is a dictionary followed by rows
    of one length, so the rows of pieces that share a dictionary can be put end to end.
    """
    rows = spooled(table, path.parent, "SPSS", _MOST_ROWS, _MOST_COLUMNS)
    names = identifiers(rows.schema.names, _RESERVED, fold_case=True)
    labels: list[str | None] = [_label(field) for field in rows.schema]
    # The usual two decimals would show every value in volts as 0.00.
    shown = {pa.float64(): "E14.6", pa.int64(): "F10.0"}
    pairs = zip(names, rows.schema.types, strict=True)
    formats = {name: shown[kind] for name, kind in pairs if kind in shown}
    widest = pa.record_batch([_widest(column) for column in rows.columns], schema=rows.schema)

    def encoded(*pieces: pa.RecordBatch) -> bytes:
        frame = pa.Table.from_batches([widest, *pieces]).rename_columns(names).to_pandas()
        scratch = path.with_name("piece.sav")
        try:
            pyreadstat.write_sav(frame, scratch, column_labels=labels, variable_format=formats)
        except pyreadstat.ReadstatError as error:
            raise OSError(str(error)) from error
        return scratch.read_bytes()

    one_row = encoded()
    row_bytes = len(encoded(widest)) - len(one_row)
    if row_bytes <= 0:
        raise cut_short()
    with path.open("wb") as file:
        _write_dictionary(file, one_row[:-row_bytes], rows.num_rows)
        for piece in rows.to_batches(max(1, _PIECE_CELLS // rows.num_columns)):
            content = encoded(piece)[len(one_row) :]
            if len(content) != piece.num_rows * row_bytes:
                raise cut_short()
            file.write(content)


def _label(field: pa.Field) -> str:
    unit = description(field)[1]
    label = f"{field.name} [{unit}]" if unit else field.name
    return label.encode()[:255].decode(errors="ignore")


def _widest(column: pa.ChunkedArray) -> pa.Array:
    """A value that gives the column its full width in every piece."""
    if column.type != pa.string():
        return pa.array([0], column.type)
    width = pc.max(pc.binary_length(column)).as_py() or 1
    if width > _LONGEST_TEXT:
        raise too_large("bytes in a text", _LONGEST_TEXT, "SPSS")
    return pa.array(["x" * width])


def _write_dictionary(file: BinaryIO, dictionary: bytes, n_rows: int) -> None:
    patched = bytearray(dictionary)
    struct.pack_into("=i", patched, _ROW_COUNT_AT, n_rows)
    if (record := patched.rfind(_LONG_ROW_COUNT_RECORD)) >= 0:
        struct.pack_into("=q", patched, record + len(_LONG_ROW_COUNT_RECORD) + 8, n_rows)
    file.write(patched)
