"""MATLAB files (level 5, compressed), one variable per column.

``scipy.io.savemat`` cannot do this job. It encodes the labels of a cell column one by one, which
made a table of 200,000 rows and six such columns take 33 s in place of 0.6 s. It also needs each
column whole in memory. So the two kinds of variable that a table needs are written here, as
MathWorks' "MAT-File Format" describes them.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from cohort.io.export.names import identifiers, spelling
from cohort.io.export.tables.long import Table
from cohort.io.export.tables.spool import spooled, too_large

# Free text, an unused offset, the version, and the mark of little-endian numbers.
_HEADER = b"MATLAB 5.0 MAT-file, written by cohort".ljust(116) + bytes(8) + b"\x00\x01IM"
# The format's codes for types of data, and for classes of arrays.
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _COMPRESSED, _UTF8 = 1, 5, 6, 9, 14, 15, 16
_CELL_CLASS, _CHAR_CLASS, _DOUBLE_CLASS = 1, 4, 6
_MOST_BYTES = 2**31 - 256
_MOST_COLUMNS = 65_535
_SHORT_LABEL_BYTES = 64
_LEGEND = "full_names"
_RESERVED = {
    _LEGEND,
    *("break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for"),
    *("function", "global", "if", "otherwise", "parfor", "persistent", "return", "spmd"),
    *("switch", "try", "while"),
}


def write_mat(table: Table, path: Path) -> None:
    """Write numbers as double columns and text as cell columns: ``struct2table(load(file))``.

    If a name had to be shortened or numbered, one more variable says what the names stand for.
    """
    most_rows = _MOST_BYTES // 8
    if pa.string() in table.schema.types:
        most_rows = _MOST_BYTES // _SHORT_LABEL_BYTES
    rows = spooled(table, path.parent, "a MATLAB file", most_rows, _MOST_COLUMNS)
    names = identifiers(rows.schema.names, _RESERVED, fold_case=False)
    with path.open("wb") as file:
        file.write(_HEADER)
        for name, column in zip(names, rows.columns, strict=True):
            if column.type == pa.string():
                _write_compressed(file, _text_column(name, column))
            else:
                _write_compressed(file, _number_column(name, column))
        only_respelled = [spelling(name, _RESERVED, fold_case=False) for name in rows.schema.names]
        if names != only_respelled:
            pairs = zip(names, rows.schema.names, strict=True)
            legend = [f"{name}: {full}" for name, full in pairs if name != full]
            _write_compressed(file, _text_column(_LEGEND, pa.chunked_array([legend])))


def _element(kind: int, payload: bytes) -> bytes:
    """Type, length and content, padded to a multiple of eight bytes."""
    return struct.pack("<2I", kind, len(payload)) + payload + bytes(-len(payload) % 8)


def _matrix_head(name: str, array_class: int, shape: tuple[int, int], body_bytes: int) -> bytes:
    if body_bytes > _MOST_BYTES:
        raise too_large("bytes in a column", _MOST_BYTES, "a MATLAB file")
    head = (
        _element(_UINT32, struct.pack("<2I", array_class, 0))
        + _element(_INT32, struct.pack("<2i", *shape))
        + _element(_INT8, name.encode())
    )
    return struct.pack("<2I", _MATRIX, len(head) + body_bytes) + head


def _number_column(name: str, column: pa.ChunkedArray) -> Iterator[bytes]:
    size = 8 * len(column)
    head = _matrix_head(name, _DOUBLE_CLASS, (len(column), 1), 8 + size)
    values = (part.to_numpy(zero_copy_only=False).astype("<f8").tobytes() for part in column.chunks)
    return chain([head, struct.pack("<2I", _DOUBLE, size)], values)


def _text_column(name: str, column: pa.ChunkedArray) -> Iterator[bytes]:
    # A label repeats in thousands of rows, and is encoded once.
    cells, size = {}, 0
    for entry in pc.value_counts(column).to_pylist():
        text = entry["values"]
        body = _element(_UTF8, text.encode())
        shape = (1, len(text)) if text else (0, 0)
        cells[text] = _matrix_head("", _CHAR_CLASS, shape, len(body)) + body
        size += entry["counts"] * len(cells[text])
    values = (b"".join(map(cells.__getitem__, part.to_pylist())) for part in column.chunks)
    return chain([_matrix_head(name, _CELL_CLASS, (len(column), 1), size)], values)


def _write_compressed(file: BinaryIO, parts: Iterable[bytes]) -> None:
    start = file.tell()
    file.write(bytes(8))  # for the type and the length, which is known only at the end
    compressor = zlib.compressobj(1)
    for part in parts:
        file.write(compressor.compress(part))
    file.write(compressor.flush())
    end = file.tell()
    file.seek(start)
    file.write(struct.pack("<2I", _COMPRESSED, end - start - 8))
    file.seek(end)
