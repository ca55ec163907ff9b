"""The JSON files and tables of a BIDS data set."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cohort.io.export.cautions import caution
from cohort.io.export.tables.delimited import as_text_cell


def write_json(file: Path, content: Mapping[str, Any]) -> None:
    file.write_text(json.dumps(content, indent=2, default=str) + "\n", encoding="utf-8")


def read_json(file: Path) -> dict[str, Any]:
    """Empty if the file is missing or holds anything but a JSON object."""
    try:
        content = json.loads(file.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def write_tsv(file: Path, table: pd.DataFrame, verbatim: bool) -> None:
    table = table if verbatim else without_formulas(table)
    table.replace("", None).to_csv(file, sep="\t", index=False, na_rep="n/a", lineterminator="\n")


def without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    texts = [name for name, kind in table.dtypes.items() if kind.kind in "OUT"]
    found = {*table.columns, *(cell for name in texts for cell in table[name])}
    cells = {text: as_text_cell(text) for text in found if isinstance(text, str)}
    changes = {text: cell for text, cell in cells.items() if cell != text}
    if not changes:
        return table
    # Programs read these tables, and match their labels with those in the signal's file.
    caution(
        "In the .tsv files, labels that a spreadsheet would run as formulas begin with an "
        "apostrophe. For programs that need them as they are, export with `verbatim`."
    )
    safe = table.copy()
    for name in texts:
        safe[name] = [changes.get(cell, cell) for cell in table[name]]
    return safe.rename(columns=changes)
