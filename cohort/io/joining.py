"""Several runs as one recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cohort.errors import DataError, listed
from cohort.io.channels.gains import differing_gains
from cohort.io.channels.references import FOUND, differing_references
from cohort.io.events.labels import plain_number
from cohort.io.run import Run
from cohort.io.source import Source
from cohort.limits import check_size
from cohort.notes import prefixed, without_mark
from cohort.schema import JOIN

_SAME_RATE = 1e-5
_COLUMNS = ["type", "unit", "x", "y", "z", "source", "fault"]


@dataclass(frozen=True)
class Joined:
    """Everything about a recording but its samples."""

    sfreq: float
    n_samples: int
    channels: pd.DataFrame
    events: pd.DataFrame
    spans: pd.DataFrame
    attrs: dict[str, Any]


def join_runs(runs: Sequence[Run], source: Source) -> Joined:
    """Lay the runs end to end, their channels matched by name.

    A channel that is faulty or absent in any run is faulty in the whole recording.
    """
    names = [file.name for file in source.files]
    sfreq = runs[0].sfreq
    if any(abs(run.sfreq / sfreq - 1) > _SAME_RATE for run in runs):
        rates = (f"{name} {run.sfreq:g} Hz" for name, run in zip(names, runs, strict=True))
        raise DataError(
            f"The runs of {source.id} differ in rate: {listed(rates)}. Leave them apart by "
            "removing input.join, or leave one out with input.exclude."
        )
    channels, notes = _channels(runs, names)
    if len(runs) > 1:
        labels = names
        if len(set(names)) < len(names):
            labels = list(map(str, source.files))
        notes += differing_references(runs, labels) + differing_gains(runs, labels)
    starts = np.cumsum([0, *(run.n_samples for run in runs)])
    check_size(len(channels), sfreq, int(starts[-1]))
    events, spans = [], []
    for index, run in enumerate(runs):
        shift = starts[index] / sfreq
        stretch = run.sfreq / sfreq
        fields = source.joined_fields(index)
        table = run.events.assign(onset=run.events["onset"] * stretch + shift)
        table = table.rename(columns={name: f"{name}_in_file" for name in fields})
        events.append(table.assign(**fields))
        if index:
            spans.append((shift, shift, JOIN, "next run"))
        for start, stop, kind, reason in run.spans:
            spans.append((start * stretch + shift, stop * stretch + shift, kind, reason))
    attrs = _attrs(runs) | {"notes": _notes(runs, source) + notes}
    span_table = pd.DataFrame(spans, columns=["start", "stop", "kind", "reason"])
    return Joined(sfreq, int(starts[-1]), channels, _events(events), span_table, attrs)


def _channels(runs: Sequence[Run], files: list[str]) -> tuple[pd.DataFrame, list[str]]:
    tables = [run.channels.set_index("name")[_COLUMNS] for run in runs]
    if len(runs) == 1:
        return tables[0].replace({"unit": {"": "1"}}), []
    every = pd.concat(tables)
    channels = every.groupby(level=0, sort=False).first()
    notes = []
    for file, table in reversed(list(zip(files, tables, strict=True))):
        if 2 * len(table.index.intersection(tables[0].index)) < min(len(table), len(tables[0])):
            raise DataError(
                f"{file} ({listed(table.index, 4)}) and {files[0]} ({listed(tables[0].index, 4)}) "
                "have different channels and cannot be joined. Use `rename`, or remove input.join."
            )
        faults = table["fault"].reindex(channels.index, fill_value="absent")
        # What is no EEG in one run, such as a counter, must not pass for EEG through another.
        types = table["type"].reindex(channels.index, fill_value="eeg")
        retyped = (channels["type"] == "eeg") & (types != "eeg")
        faults[retyped] = f"not EEG in {file}"
        channels["fault"] = channels["fault"].where(faults == "", faults)
        if retyped.any():
            notes.append(
                f"{listed(channels.index[retyped], 10)}: not EEG in {file}, so bad in the whole "
                "recording."
            )
        if absent := list(channels.index.difference(table.index, sort=False)):
            notes.append(
                f"{file} lacks {listed(absent, 10)}, so they are bad in the whole recording."
            )
    axes = ["x", "y", "z"]
    differences = every[axes] - channels.loc[every.index, axes].to_numpy()
    if (differences.abs() > 0.005).any(axis=None):
        notes.append("The runs differ in electrode positions; those of the first are used.")
    return channels.replace({"unit": {"": "1"}}), notes[::-1]


def _events(tables: list[pd.DataFrame]) -> pd.DataFrame:
    events = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    for name, column in events.items():
        if pd.api.types.is_bool_dtype(column) or column.dtype.kind not in "fiu":
            events[name] = pd.Series([_text(value) for value in column], dtype=object)
        else:
            events[name] = column.astype(float)
    return events


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if np.ndim(value) == 0 and pd.isna(value):
        return ""
    return plain_number(str(value))


def _attrs(runs: Sequence[Run]) -> dict[str, Any]:
    attrs: dict[str, Any] = {}
    for run in reversed(runs):
        attrs |= run.attrs
    if len({run.attrs.get(FOUND) for run in runs}) > 1:
        del attrs[FOUND]
    for name, strictest in (("highpass", max), ("lowpass", min)):
        attrs.pop(name, None)
        if cutoffs := [run.attrs[name] for run in runs if run.attrs.get(name)]:
            attrs[name] = strictest(cutoffs)
    return attrs


def _notes(runs: Sequence[Run], source: Source) -> list[str]:
    """Say once what holds for every run, and otherwise name the runs."""
    where: dict[str, list[str]] = {}
    for index, run in enumerate(runs):
        name = _run_name(source.joined_fields(index), index)
        for note in dict.fromkeys(run.notes):
            where.setdefault(note, []).append(name)
    notes = []
    for note, names in where.items():
        if len(names) == len(runs) and not _counts(note, runs):
            notes.append(note)
        else:
            notes.append(prefixed(f"In {listed(names)}: ", note))
    return notes


def _counts(note: str, runs: Sequence[Run]) -> bool:
    """Whether a note holds a count, which would read as that of the whole recording."""
    return len(runs) > 1 and without_mark(note).startswith(("Dropped", "Marked", "Ignored"))


def _run_name(fields: Mapping[str, str], index: int) -> str:
    return " ".join(f"{name} {value}" for name, value in fields.items()) or f"file {index + 1}"
