"""A run from a sheet of columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError, listed
from cohort.io.formats.columns import markers
from cohort.io.formats.columns.roles import assign_roles
from cohort.io.formats.columns.sheet import Column, Sheet
from cohort.io.formats.columns.stamps import Floats, stamps_of
from cohort.io.formats.columns.timeline import Timeline, make_timeline
from cohort.io.formats.epoched import mark_epochs
from cohort.io.run import Run, channels_in, event_table
from cohort.io.settings import ReadOptions
from cohort.methods.body.runs import runs_of
from cohort.schema import BAD, GAP, JOIN
from cohort.wording import counted

_TYPES = {"signal": "eeg", "misc": "misc", "marker": "stim"}


def run_from_sheet(sheet: Sheet, options: ReadOptions) -> Run:
    assign_roles(sheet, options)
    for column in sheet.with_role("signal", "misc"):
        column.values = sheet.numbers(column)
    wanted = markers.wanted_markers(sheet, options)
    times = sheet.with_role("time")
    stamps = None
    is_sample = np.ones(sheet.n_rows, dtype=bool)
    if times:
        stamps = stamps_of(sheet, times[0])
        stamps = _drop_repeated_rows(sheet, stamps)
        is_sample = _are_samples(sheet, stamps)
    between = [column.labels()[~is_sample] for column in wanted]
    sheet.keep(is_sample)
    if sheet.n_rows < 2:
        raise DataError("it has no rows with samples. Export it again.")
    sample_stamps = None
    if stamps is not None:
        sample_stamps = stamps[is_sample]
    timeline = make_timeline(sheet, sample_stamps, options)
    run = _run(sheet, timeline, options)
    if timeline.epochs:
        n_epochs, tmin = timeline.epochs
        zero = round(-tmin * run.sfreq)
        zeros = np.arange(n_epochs) * (run.n_samples // n_epochs) + zero
        labels = markers.epoch_labels(wanted, n_epochs, zero)
        run.events = event_table(zeros / run.sfreq, 0.0, labels)
        mark_epochs(run, n_epochs, tmin)
        return run
    tables = [event_table()]
    for column, labels_between in zip(wanted, between, strict=True):
        if not markers.holds_codes(column):
            tables.append(markers.events_on_rows(column, timeline))
        elif len(wanted) == 1:
            tables.append(markers.first_state(column))
        if stamps is not None:
            onsets = markers.onsets_between_rows(is_sample, stamps, timeline)
            tables.append(event_table(onsets, 0.0, labels_between)[labels_between != ""])
    run.events = pd.concat(tables, ignore_index=True)
    _mark_breaks(run, sheet, timeline)
    return run


def note_missing_unit(run: Run, options: ReadOptions) -> None:
    """Such a file is refused later, with the unit that fits, unless it has the size of volts."""
    if options.unit is None and not any(run.channels["unit"][run.of_type("eeg")]):
        run.notes.append("The file states no unit. Its values have the size of volts (`unit`).")


def _drop_repeated_rows(sheet: Sheet, stamps: Floats) -> Floats:
    """Rows written twice have the same stamp and the same values."""
    signals = sheet.with_role("signal")
    shared = np.flatnonzero(pd.Series(stamps).duplicated(keep=False) & np.isfinite(stamps))
    # Where stamps come in bunches, equal rows may be equal by chance.
    if not 0 < len(shared) < len(stamps) / 2 or len(signals) < 2:
        return stamps
    compared = [stamps, *(column.values for column in sheet.with_role("signal", "marker"))]
    rows = pd.DataFrame({index: values[shared] for index, values in enumerate(compared)})
    is_new = np.ones(len(stamps), dtype=bool)
    is_new[shared[rows.duplicated()]] = False
    if count := int((~is_new).sum()):
        sheet.notes.append(f"Dropped {counted(count, 'row')} that repeated another.")
    sheet.keep(is_new)
    return stamps[is_new]


def _are_samples(sheet: Sheet, stamps: Floats) -> NDArray[np.bool_]:
    """A row without a signal is a missing sample, unless it is there for a marker or is empty."""
    is_blank = np.ones(sheet.n_rows, dtype=bool)
    for column in sheet.with_role("signal"):
        is_blank &= np.isnan(column.values)
    has_other_reason = np.isnan(stamps)
    if is_blank.any():
        for column in sheet.with_role("marker"):
            has_other_reason |= column.labels() != ""
    return ~(is_blank & has_other_reason)


def _run(sheet: Sheet, timeline: Timeline, options: ReadOptions) -> Run:
    for column in sheet.with_role("signal"):
        column.unit = column.unit or sheet.unit
    for column in sheet.with_role("marker"):
        column.unit = ""
    columns = sheet.with_role("signal", "misc", "marker")
    channels = channels_in(
        [column.unit for column in columns],
        [column.name for column in columns],
        source=[column.source or column.name for column in columns],
        type=[_TYPES[column.role] for column in columns],
    )
    values = [_samples(column) for column in columns]
    scales = channels["scale"].to_numpy(copy=True)
    positions = timeline.positions

    def read(picks: Sequence[int], start: int, stop: int) -> NDArray[np.float32]:
        # A gap repeats the sample before it.
        rows = np.searchsorted(positions, np.arange(start, stop), "right") - 1
        data = np.empty((len(picks), stop - start), dtype=np.float32)
        for index, pick in enumerate(picks):
            data[index] = values[pick][rows] * scales[pick]
        return data

    run = Run(timeline.sfreq, int(positions[-1]) + 1, channels, read, notes=sheet.notes)
    if sheet.headset:
        run.notes.insert(0, f"The columns and the unit are taken as {sheet.headset} writes them.")
    elif others := [column.name for column in sheet.with_role("misc", "counter", "unused")]:
        run.notes.append(
            f"Not taken as EEG, for their names or values: {listed(others, 8)}. `channel_types` "
            "overrides this, and `trigger_channel` makes events of one."
        )
    note_missing_unit(run, options)
    return run


def _samples(column: Column) -> NDArray:
    if column.role != "marker":
        return column.values
    if markers.holds_codes(column):
        return np.nan_to_num(column.values)
    # Its labels are among the events, and the channel is there for `trigger_channel` to name.
    return np.zeros(len(column.values), dtype=np.int8)


def _mark_breaks(run: Run, sheet: Sheet, timeline: Timeline) -> None:
    positions = timeline.positions
    joins = (positions[timeline.joins] / run.sfreq).tolist()
    run.spans += [(time, time, JOIN, "recording resumed") for time in joins]
    lasts = np.flatnonzero(np.diff(positions) > 1)
    gaps = np.column_stack([positions[lasts] + 1, positions[lasts + 1]]) / run.sfreq
    run.spans += [(start, stop, GAP, "dropout") for start, stop in gaps.tolist()]
    if len(gaps):
        lost = (run.n_samples - len(positions)) / run.sfreq
        run.notes.append(f"Marked {counted(len(gaps), 'dropout')}, {lost:.3g} s in all.")
    for column in sheet.with_role("interpolated"):
        is_made_up = sheet.numbers(column) > 0
        edges = runs_of(is_made_up)
        firsts, lasts = positions[edges[:, 0]], positions[edges[:, 1] - 1]
        stretches = np.column_stack([firsts, lasts + 1]) / run.sfreq
        run.spans += [(start, stop, BAD, "interpolated") for start, stop in stretches.tolist()]
        if count := int(is_made_up.sum()):
            run.notes.append(f"Marked {counted(count, 'sample')} that the headset lost as bad.")
