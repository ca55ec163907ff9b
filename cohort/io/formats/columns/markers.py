"""Events from columns of markers.

Whole numbers on the samples' own rows are a trigger channel like any other, and are left to
``cohort.io.events``. Text, fractions and markers on rows of their own become events here.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.io.formats.columns.roles import find
from cohort.io.formats.columns.sheet import Column, Sheet
from cohort.io.formats.columns.timeline import Timeline
from cohort.io.run import event_table
from cohort.io.settings import ReadOptions


def wanted_markers(sheet: Sheet, options: ReadOptions) -> list[Column]:
    markers = sheet.with_role("marker")
    if options.trigger_channel is None:
        return markers
    if named := find(markers, options.trigger_channel):
        return [named]
    return []


def holds_codes(column: Column) -> bool:
    """Whether a trigger channel can carry the values."""
    if column.has_text:
        return False
    values = np.nan_to_num(column.values.astype(float))
    # A 32-bit sample holds whole numbers exactly up to 2**24.
    return bool(np.array_equal(values, np.rint(values)) and np.abs(values).max() < 2**24)


def events_on_rows(column: Column, timeline: Timeline) -> pd.DataFrame:
    """A label that stands on consecutive rows is one event, which lasts that long."""
    labels = column.labels()
    starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
    lasts = np.r_[starts[1:], len(labels)] - 1
    onsets = timeline.positions[starts]
    lengths = np.where(lasts > starts, timeline.positions[lasts] + 1 - onsets, 0)
    events = event_table(onsets / timeline.sfreq, lengths / timeline.sfreq, labels[starts])
    return events[events["label"] != ""]


def first_state(column: Column) -> pd.DataFrame:
    """The first row has no step before it, but may hold a lone marker or the first state."""
    labels = column.labels()
    is_state = (labels != "").all() and (labels != labels[0]).any()
    is_lone = labels[0] not in ("", labels[1])
    if is_state or is_lone:
        return event_table([0.0], 0.0, labels[:1])
    return event_table()


def onsets_between_rows(
    is_sample: NDArray[np.bool_], stamps: NDArray[np.float64], timeline: Timeline
) -> NDArray[np.float64]:
    """The onsets of the rows that are no samples: the next sample's, or their own in a gap."""
    positions = np.r_[-1, timeline.positions, timeline.positions[-1]]
    n_before = np.cumsum(is_sample)[~is_sample]
    earliest, latest = positions[n_before] + 1, positions[n_before + 1]
    elapsed = stamps[~is_sample] - np.r_[np.nan, stamps[is_sample]][n_before]
    by_stamp = earliest - 1 + np.rint(elapsed * timeline.seconds_per_stamp * timeline.sfreq)
    return np.fmin(np.fmax(by_stamp, earliest), latest) / timeline.sfreq


def epoch_labels(markers: list[Column], n_epochs: int, zero: int) -> list[str]:
    """Each epoch's marker at time zero, or else the nearest to it."""
    names = ["epoch"] * n_epochs
    for column in reversed(markers):
        for index, labels in enumerate(column.labels().reshape(n_epochs, -1)):
            marked = np.flatnonzero(labels != "")
            if len(marked):
                names[index] = labels[marked[np.abs(marked - zero).argmin()]]
    return names
