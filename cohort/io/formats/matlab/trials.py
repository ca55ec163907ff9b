"""Trials or averages from a MATLAB file, laid end to end."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError, listed
from cohort.io.formats.columns.assembly import note_missing_unit
from cohort.io.formats.columns.rate import settled_rate
from cohort.io.formats.epoched import mark_averages, mark_epochs
from cohort.io.run import Positions, Run, event_table
from cohort.io.settings import ReadOptions
from cohort.schema import JOIN


@dataclass
class Trials:
    """The content of one variable."""

    name: str
    sfreq: float
    channels: pd.DataFrame
    data: list[NDArray]
    """Channel x time for each trial, in the file's own numbers."""
    starts: list[float]
    """The time of each trial's first sample."""
    table: pd.DataFrame
    """A row for each trial, with a ``label`` if the file has one."""
    is_average: bool = False
    positions: Positions | None = None
    notes: list[str] = field(default_factory=list)


def rate_of_axis(
    step: float, n_steps: int, unevenness: float, stated: float | None, options: ReadOptions
) -> float:
    """The rate of an axis of times that rise by ``step`` seconds, give or take ``unevenness``."""
    if not unevenness < step:
        raise DataError("its times do not rise evenly. Resample the data, and save them again.")
    return settled_rate(1 / step, unevenness / (n_steps * step), stated, options)


def run_from_trials(variables: Sequence[Trials], options: ReadOptions) -> Run:
    first = variables[0]
    data = []
    notes = []
    for each in variables:
        data += _in_order_of(first, each)
        notes += each.notes
    lengths = np.array([trial.shape[1] for trial in data])
    offsets = np.rint(np.concatenate([each.starts for each in variables]) * first.sfreq)
    is_even = len(set(lengths)) == len(set(offsets)) == 1
    samples = data[0]  # a continuous recording is not copied
    if len(data) > 1:
        samples = np.concatenate(data, axis=1)
    scales = first.channels["scale"].to_numpy(copy=True)

    def read(picks: Sequence[int], start: int, stop: int) -> NDArray[np.float32]:
        chosen = np.empty((len(picks), stop - start), dtype=np.float32)
        for row, pick in enumerate(picks):
            chosen[row] = samples[pick, start:stop] * scales[pick]
        return chosen

    run = Run(first.sfreq, int(lengths.sum()), first.channels, read, positions=first.positions)
    run.notes += dict.fromkeys(notes)
    note_missing_unit(run, options)
    if first.is_average:
        if not is_even:
            raise DataError(
                f"its averages ({listed(each.name for each in variables)}) differ in their times. "
                "Set `variable` to those that share one axis of time."
            )
        counts = [each.table["n_trials"][0] for each in variables]
        mark_averages(run, [each.name for each in variables], counts, offsets[0] / run.sfreq)
        return run
    if len(data) == 1 and not offsets[0] < 0 < offsets[0] + lengths[0]:
        return run
    firsts = np.cumsum(lengths) - lengths
    run.events = _events(variables, (firsts - offsets) / run.sfreq)
    if is_even:
        mark_epochs(run, len(data), offsets[0] / run.sfreq)
        return run
    # An event outside its own trial would fall into another.
    run.events = run.events[(offsets <= 0) & (offsets + lengths > 0)]
    run.spans += [(time, time, JOIN, "next trial") for time in (firsts[1:] / run.sfreq).tolist()]
    run.notes.append(
        f"The {len(data)} trials differ in their times, and lie end to end with joins between "
        f"them. {len(run.events)} hold their time zero, and have an event there."
    )
    return run


def _in_order_of(first: Trials, other: Trials) -> list[NDArray]:
    """The other variable's trials, with the channels in the order of the first."""
    if other is first:
        return first.data
    described = [
        list(zip(each.channels["name"], each.channels["scale"], strict=True))
        for each in (first, other)
    ]
    differences = {
        "channels or units": sorted(described[0]) != sorted(described[1]),
        "rate": first.sfreq != other.sfreq,
        "kind (trials or an average)": first.is_average != other.is_average,
    }
    if differing := [what for what, differs in differences.items() if differs]:
        raise DataError(
            f"its variables {first.name} and {other.name} differ in {listed(differing)}. Set "
            "`variable` to those that belong together."
        )
    order = [described[1].index(channel) for channel in described[0]]
    return [trial[order] for trial in other.data]


def _events(variables: Sequence[Trials], onsets: NDArray[np.float64]) -> pd.DataFrame:
    """The trials of several variables are labelled by those, and otherwise by their own codes."""
    tables = []
    for each in variables:
        if len(variables) > 1:
            tables.append(each.table.assign(label=each.name))
        elif "label" in each.table:
            tables.append(each.table)
        else:
            tables.append(each.table.assign(label="epoch"))
    table = pd.concat(tables, ignore_index=True)
    events = event_table(onsets, 0.0, table["label"].fillna(""))
    return events.join(table.drop(columns=events.columns, errors="ignore"))
