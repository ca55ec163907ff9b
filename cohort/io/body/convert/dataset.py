"""The dataset's own files: its description, and its tables of participants and scans."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cohort.errors import JobError
from cohort.io.body.settings import Metadata
from cohort.io.events.labels import plain_number
from cohort.io.files.disk import replacing
from cohort.version import __version__

_UNKNOWN_DATE = "1900-01-01"


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def write_tsv(path: Path, table: pd.DataFrame) -> None:
    table = table.replace(r"[\t\r\n]+", " ", regex=True).replace(r"^\s*$", "n/a", regex=True)
    table.to_csv(path, sep="\t", index=False, na_rep="n/a", lineterminator="\n", encoding="utf-8")


def add_participant(root: Path, name: str, columns: Mapping[str, object]) -> None:
    cells = dict.fromkeys(columns, "n/a")
    for key, cell in columns.items():
        if cell is not None:
            cells[key] = plain_number(str(cell))
    row = pd.DataFrame([{"participant_id": name} | cells], dtype=object)
    _merge_table(root / "participants.tsv", row)


def add_scans(table: Path, starts: Mapping[str, float], date: str) -> None:
    """List files with the times of their first samples, given in seconds from ``date``."""
    began = pd.to_datetime(date, errors="coerce", format="ISO8601")
    if pd.isna(began):
        began = pd.Timestamp(_UNKNOWN_DATE)
    began = began.tz_localize(None)
    moments = (began + pd.Timedelta(microseconds=round(1e6 * start)) for start in starts.values())
    times = [moment.isoformat(timespec="microseconds") for moment in moments]
    _merge_table(table, pd.DataFrame({"filename": list(starts), "acq_time": times}))


def _merge_table(path: Path, rows: pd.DataFrame) -> None:
    """Add or update rows by their first column, and keep what else the table holds."""
    rows = rows.set_index(rows.columns[0])
    if path.exists():
        old = pd.read_csv(path, sep="\t", dtype=object, keep_default_na=False, index_col=0)
        columns = list(dict.fromkeys([*old.columns, *rows.columns]))
        rows = rows.combine_first(old)[columns]
    with replacing(path) as unfinished:
        write_tsv(unfinished, rows.reset_index())


def describe_dataset(root: Path, metadata: Metadata) -> None:
    path = root / "dataset_description.json"
    description = {
        "Name": root.resolve().name,
        "BIDSVersion": "1.10.0",
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "cohort", "Version": __version__}],
    }
    existing = {}
    try:
        if path.exists():
            existing = json.loads(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise JobError(f"{path} is not valid JSON ({error}). Correct or remove it.") from error
    with replacing(path) as unfinished:
        write_json(unfinished, description | existing | metadata)
    if not any(root.glob("README*")):
        (root / "README").write_text(
            "EEG with motion and physiological recordings, converted from XDF by cohort.\n\n"
            "The latency channel of each motion file and the timestamp column of each\n"
            "physiological file hold the recorded time stamps, on the clock of the EEG.\n"
            "BAD_ACQ_SKIP events mark dropouts of the EEG.\n",
            encoding="utf-8",
        )
