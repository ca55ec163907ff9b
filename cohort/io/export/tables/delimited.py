"""CSV and TSV files, whose cells have no type to keep a spreadsheet from running them."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from cohort.io.export.names import unique

if TYPE_CHECKING:
    from cohort.io.export.tables.long import Table

_OPENS_A_FORMULA = re.compile(r"\s*[=+\-@]")
_NUMBER_OR_BARE_SIGNS = re.compile(r"[+-](\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|[+-]+|[=@]")


def as_text_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if _OPENS_A_FORMULA.match(text) and not _NUMBER_OR_BARE_SIGNS.fullmatch(text.strip()):
        return f"'{text}"
    return text


def write_delimited(table: "Table", path: Path, verbatim: bool) -> None:
    headings = table.schema.names
    if not verbatim:
        headings = unique(map(as_text_cell, headings))
    schema = pa.schema(zip(headings, table.schema.types, strict=True))
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    options = csv.WriteOptions(delimiter=delimiter)
    with csv.CSVWriter(str(path), schema, write_options=options) as writer:
        for piece in table.pieces:
            columns = piece.columns
            if not verbatim:
                columns = [_without_formulas(column) for column in columns]
            writer.write_batch(pa.record_batch(columns, schema=schema))


def _without_formulas(column: pa.Array) -> pa.Array:
    if column.type != pa.string():
        return column
    # A label repeats in thousands of rows, and is looked at once.
    labels = pc.dictionary_encode(column)
    cells = [as_text_cell(text) for text in labels.dictionary.to_pylist()]
    return pa.array(cells, pa.string()).take(labels.indices)
