"""Labelling a run's events, and dropping the events and spans that cannot be used."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError, suggestion
from cohort.io.events.labels import plain_number
from cohort.io.run import Run
from cohort.schema import JOIN, to_samples
from cohort.wording import counted


def relabel(run: Run, column: str) -> None:
    """Take the labels from another column of the file's own events.

    An event without a value there keeps its label, unless it would pass for one with that value.
    """
    events = run.events
    if column not in events:
        raise DataError(
            f"`event_column`: its events have no column {column!r}. "
            + suggestion(column, events.columns.drop(["onset", "duration"]))
        )
    labels = ["" if pd.isna(value) else plain_number(str(value)) for value in events[column]]
    others = events["label"].where(~events["label"].isin(labels), "")
    run.events = events.assign(label=[new or old for new, old in zip(labels, others, strict=True)])


def lie_outside(onsets: pd.Series, run: Run) -> pd.Series:
    """Which onsets are before the first sample or after the last."""
    timed = np.isfinite(onsets)
    if "epoched" in run.attrs:
        # Epochs need not hold their own time zero.
        tmin, tmax = run.attrs["epoched"]
        return timed & ~onsets.between(min(0, -tmin) - 1e-9, run.duration + max(0, -tmax))
    samples = _samples(onsets, run)
    return timed & ((samples < 0) | (samples >= run.n_samples))


def _samples(onsets: pd.Series, run: Run) -> NDArray[np.int64]:
    return to_samples(onsets.where(np.isfinite(onsets), 0).clip(-1e9, 1e9), run.sfreq)


def tidy_events(run: Run) -> None:
    """Drop and count events without onset or label, outside the recording, or repeated."""
    events = run.events.reset_index(drop=True)
    events["duration"] = events["duration"].fillna(0.0).clip(lower=0)
    events["label"] = [plain_number(label.strip()) for label in events["label"]]
    samples = _samples(events["onset"], run)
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


def tidy_spans(run: Run) -> None:
    """Put spans on samples and within the recording, each once."""
    spans: dict[tuple[int, int, str], str] = {}
    for start, stop, kind, reason in run.spans:
        first, last = to_samples([start, stop], run.sfreq).clip(0, run.n_samples).tolist()
        if 0 < first < run.n_samples if kind == JOIN else first < last:
            spans.setdefault((first, last, kind), reason)
    run.spans = [
        (first / run.sfreq, last / run.sfreq, kind, reason)
        for (first, last, kind), reason in sorted(spans.items())
    ]
