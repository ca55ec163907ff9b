"""A run's events, from its own marks, its trigger channel or a table, less the unusable."""

from pathlib import Path

import numpy as np
import pandas as pd

from cohort.errors import DataError, suggestion
from cohort.io.events.clock import (
    lie_outside,
    on_recording_clock,
    onset_samples,
    warn_of_markers_outside,
)
from cohort.io.events.labels import plain_number
from cohort.io.events.marks import take_marks
from cohort.io.events.tables import read_event_table
from cohort.io.events.trigger_faults import half_set_markers
from cohort.io.events.triggers import trigger_events, with_triggers
from cohort.io.run import Run
from cohort.io.settings import ReadOptions
from cohort.notes import warning
from cohort.schema import JOIN, to_samples
from cohort.wording import counted


def gather_events(run: Run, table: Path | None, options: ReadOptions) -> None:
    """A table replaces the file's events, but not its boundaries and bad stretches."""
    run.events = take_marks(run.events, run, options.ignore_marks_of)
    triggers, trigger_notes = trigger_events(run, options)
    listed = None
    if table:
        listed = read_event_table(table, run, options)
    if listed is not None and (len(listed.rows) or options.event_table):
        markers = pd.concat([run.events, triggers], ignore_index=True)
        events = on_recording_clock(listed, markers, run, options)
        run.events = take_marks(events, run, options.ignore_marks_of, from_table=True)
        uses_triggers = options.trigger_channel is not None
    else:
        if options.event_column is not None:
            _relabel(run, options.event_column)
        if options.event_offset:
            unused = "`event_offset` is not applied: it moves a table's events, and there is none."
            run.notes.append(warning(unused))
        if not options.accept_truncated:
            warn_of_markers_outside(run)
        run.notes += half_set_markers(run.events, run.sfreq)
        uses_triggers = True
    if uses_triggers:
        run.events = with_triggers(run.events, triggers, run.sfreq)
        run.notes += trigger_notes
    _tidy_events(run)
    _tidy_spans(run)


def _relabel(run: Run, column: str) -> None:
    """Take the labels from another column of the file's own events.

    An event without a value there keeps its label, unless it would pass for one with that value.
    """
    events = run.events
    if column not in events:
        raise DataError(
            f"`event_column`: its events have no column {column!r}. "
            + suggestion(column, events.columns.drop(["onset", "duration"]))
        )
    labels = [_as_label(value) for value in events[column]]
    others = events["label"].where(~events["label"].isin(labels), "")
    run.events = events.assign(label=[new or old for new, old in zip(labels, others, strict=True)])


def _as_label(value: object) -> str:
    if pd.isna(value):
        return ""
    return plain_number(str(value))


def _tidy_events(run: Run) -> None:
    """Drop and count events without onset or label, outside the recording, or repeated."""
    events = run.events.reset_index(drop=True)
    events["duration"] = events["duration"].fillna(0.0).clip(lower=0)
    events["label"] = [plain_number(label.strip()) for label in events["label"]]
    samples = onset_samples(events["onset"], run)
    faults = {
        "without an onset": ~np.isfinite(events["onset"]),
        "without a label": events["label"] == "",
        "outside the recording": lie_outside(events["onset"], run),
        "that repeated another": events.assign(onset=samples).astype(str).duplicated(),
    }
    keep = np.ones(len(events), dtype=bool)
    for reason, faulty in faults.items():
        if count := int((keep & faulty).sum()):
            run.notes.append(f"Dropped {counted(count, 'event')} {reason}.")
        keep &= ~np.asarray(faulty)
    events = events[keep].rename(columns=lambda name: str(name).replace("/", "_"))
    run.events = events.sort_values("onset", kind="stable", ignore_index=True)


def _tidy_spans(run: Run) -> None:
    """Put spans on samples and within the recording, each once."""
    spans: dict[tuple[int, int, str], str] = {}
    for start, stop, kind, reason in run.spans:
        first, last = to_samples([start, stop], run.sfreq).clip(0, run.n_samples).tolist()
        is_kept = first < last
        if kind == JOIN:  # it has no length, and joins nothing at either end
            is_kept = 0 < first < run.n_samples
        if is_kept:
            spans.setdefault((first, last, kind), reason)
    run.spans = [
        (first / run.sfreq, last / run.sfreq, kind, reason)
        for (first, last, kind), reason in sorted(spans.items())
    ]
