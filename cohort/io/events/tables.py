"""Events from a table beside the recording: BIDS's ``events.tsv`` or the user's own."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from cohort.errors import DataError, listed, suggestion
from cohort.io.events.labels import plain_number
from cohort.io.events.marks import EEGLAB_BOUNDARY, MARKED_CHANNELS, is_mark
from cohort.io.files.tables import column_key, find_column, numbers, read_sidecar_table, typed
from cohort.io.files.text import natural_key
from cohort.io.run import Run, event_table
from cohort.io.settings import EventOptions

# The clearest names first: beside an onset, ``time`` is as likely a reaction time or another clock.
_ONSETS = {
    **dict.fromkeys(("onset", "onset_s", "onset_sec"), "s"),
    "onset_ms": "ms",
    **dict.fromkeys(("time", "time_s", "seconds"), "s"),
    **dict.fromkeys(("time_ms", "latency_ms"), "ms"),
    "sample": "samples",
}
_LABELS = (
    *("trial_type", "value", "label", "event_type", "type", "description", "event", "condition"),
    *("code", "marker", "trigger", "stim_type"),
)


def table_path(template: str, file: Path, fields: Mapping[str, str]) -> Path:
    """Fill in the ``event_table`` setting for one file."""
    values = {**fields, "stem": Path(file.name.removesuffix(".gz")).stem}

    def value(found: re.Match[str]) -> str:
        if found[1] not in values:
            raise DataError(
                f"`event_table`: there is no field {found[0]}. {suggestion(found[1], values)}"
            )
        return values[found[1]]

    return file.parent / re.sub(r"\{(\w+)\}", value, template.replace("\\", "/"))


@dataclass(frozen=True)
class EventTable:
    """A table's rows, whose unit of time may still be in doubt."""

    name: str
    rows: pd.DataFrame
    """All columns. ``onset`` is in the table's own numbers, and NaN where it is missing."""
    column: str
    """Where the onsets come from."""
    unit: float
    """The seconds in one unit of the onsets, by the column's name or the job."""
    durations_follow: bool
    """Whether the durations are in the onsets' unit. Otherwise they are seconds."""
    samples: pd.Series | None
    """The column ``sample``, if it stands beside the onsets."""

    def events(self, unit: float) -> pd.DataFrame:
        """The rows with their times in seconds, if a unit of the onsets is this many."""
        events = self.rows.assign(onset=self.rows["onset"] * unit)
        if self.durations_follow:
            events["duration"] *= unit
        return events


def seconds_per(sfreq: float) -> dict[str, float]:
    """The size of each unit that onsets are given in."""
    return {"s": 1.0, "ms": 1e-3, "samples": 1 / sfreq}


def read_event_table(path: Path, run: Run, options: EventOptions) -> EventTable:
    table = read_sidecar_table(path, (*_ONSETS, *_LABELS))
    named_units = _onset_columns(table)
    first = next(iter(named_units))
    column = next((name for name in named_units if table[name].any()), first)
    sample_column = find_column(table, ["sample"])
    if options.event_unit == "samples" and sample_column and table[sample_column].any():
        column = sample_column
    unit = options.event_unit or named_units[column]
    seconds = seconds_per(run.sfreq)
    labels, used = _labels(table, options.event_column, run.notes)
    rows = event_table(numbers(table, column, large=unit != "s"), 0.0, labels)

    # BIDS has durations in seconds, also where its samples stand in for the onsets.
    duration = find_column(table, ["duration"])
    duration_ms = find_column(table, ["duration_ms"])
    durations_follow = column == first and duration_ms is None
    if duration_ms is not None:
        rows["duration"] = numbers(table, duration_ms).to_numpy() * 1e-3
    elif duration is not None:
        rows["duration"] = numbers(table, duration).to_numpy()
        if not durations_follow:
            rows["duration"] *= seconds[named_units[first]]

    for name in table.columns:
        if name not in (column, used, duration, duration_ms) and table[name].any():
            new_name = name
            if name in rows:
                new_name = f"{name}_in_file"
            rows[new_name] = _extra(table, name).to_numpy()
    if (channel := find_column(table, ["channel"])) is not None:
        rows[MARKED_CHANNELS] = [tuple(re.findall(r"[^,;\s][^,;]*", c)) for c in table[channel]]
    samples = None
    if sample_column != column and sample_column in rows and rows[sample_column].dtype == float:
        samples = rows[sample_column]
    return EventTable(path.name, rows, column, seconds[unit], durations_follow, samples)


def _extra(table: pd.DataFrame, column: str) -> pd.Series:
    try:
        return typed(table, column)
    except DataError:
        return table[column]


def _onset_columns(table: pd.DataFrame) -> dict[str, str]:
    """The columns that could hold the onsets, the likeliest first, and their units by name."""
    present = {}
    for name, unit in _ONSETS.items():
        if column := find_column(table, [name]):
            present[column] = unit
    if not present:
        raise DataError(
            f"{table.attrs['path']} has no column of onsets among {listed(table.columns)}. Name it "
            "onset (seconds), onset_ms, or sample (counted from 0)."
        )
    return present


def _labels(
    table: pd.DataFrame, wanted: str | None, notes: list[str]
) -> tuple[list[str], str | None]:
    """The labels, and a column that they make needless."""
    names: Sequence[str] = _LABELS
    if wanted:
        names = [wanted]
    columns = [find_column(table, [name]) for name in names]
    found = [column for column in columns if column is not None]
    if wanted and not found:
        raise DataError(
            f"`event_column`: {table.attrs['path']} has no column {wanted!r}. "
            + suggestion(wanted, table.columns)
        )
    if not found:
        timing = (*_ONSETS, "duration", "duration_ms")
        found = [name for name in table if column_key(name) not in map(column_key, timing)]
        if len(found) != 1:
            if found and len(table):
                notes.append(
                    "The table of events has no column trial_type or value, so all are called "
                    f"'event'. Set `event_column` to one of {listed(found)}."
                )
            return ["event"] * len(table), None
    filled = [column for column in found if table[column].any()] or found
    labels = table[filled[0]]
    if (value := find_column(table, ["value"])) and not wanted:
        labels = labels.where(labels != "", table[value])
    labels = _with_marks(table, labels.map(plain_number), filled[0])
    if not wanted:
        _point_to_codes(table, labels, filled[1:], notes)
    if filled[0] == "label":
        return list(labels), "label"
    return list(labels), None


def _with_marks(table: pd.DataFrame, labels: pd.Series, label_column: str) -> pd.Series:
    """A bad stretch or a boundary is one whichever column holds the labels."""
    kinds = find_column(table, ["trial_type"])
    values = find_column(table, ["value"])
    descriptions = pd.Series("", index=table.index)
    if kinds:
        descriptions = table[kinds]
    # Converters fill trial_type with one word for every row, and leave the rest to `value`.
    says_nothing = (descriptions == "") | (descriptions.nunique() == 1)
    if values:
        codes = table[values].map(plain_number)
        labels = labels.mask(codes.map(is_mark).astype(bool), codes)
        labels = labels.mask(says_nothing & (codes == EEGLAB_BOUNDARY), "boundary")
    if column_key(label_column) in ("trialtype", "type", "eventtype"):
        labels = labels.replace(EEGLAB_BOUNDARY, "boundary")
    return labels.mask(descriptions.map(is_mark).astype(bool), descriptions)


def _point_to_codes(
    table: pd.DataFrame, labels: pd.Series, others: list[str], notes: list[str]
) -> None:
    """Say where the codes are, if the usual column calls all events the same."""
    is_event = ~labels.map(is_mark).astype(bool)
    if labels[is_event].nunique() != 1:
        return
    for column in others:
        codes = sorted(set(table[column][is_event]) - {""}, key=natural_key)
        if len(codes) > 1:
            notes.append(
                f"All events are called {labels[is_event].iloc[0]!r}. To tell them apart by the "
                f'column {column} ({listed(codes, 5)}), set event_column = "{column}".'
            )
            return
