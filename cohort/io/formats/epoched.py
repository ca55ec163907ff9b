"""Files that are already cut into epochs, or hold averages."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import listed
from cohort.io.run import Run, event_table
from cohort.notes import warning
from cohort.schema import JOIN


def mark_epochs(run: Run, n_epochs: int, tmin: float) -> None:
    """Put a join between the epochs, which lie end to end in ``run``."""
    _lay_end_to_end(run, n_epochs, tmin)
    tmin, tmax = run.attrs["epoched"]
    run.notes.append(
        f"The file is already cut into epochs from {tmin:g} to {tmax:g} s; analysis epochs must "
        "lie within that."
    )


def mark_averages(
    run: Run, names: Sequence[str], n_trials: Sequence[int | None], tmin: float
) -> None:
    """Declare ``run`` as averages that lie end to end, each with its condition's name.

    ``n_trials`` is how many trials each was made of, where the file says so.
    """
    names = _distinct(run, names)
    length = run.n_samples // len(names)
    onsets = np.arange(len(names)) * length / run.sfreq - tmin
    counts = np.array(n_trials, dtype=float)
    run.events = event_table(onsets, 0.0, names).assign(n_trials=counts)
    if uncounted := [name for name, count in zip(names, n_trials, strict=True) if count is None]:
        run.notes.append(f"The file gives no number of trials for {listed(uncounted)}; it reads 1.")
    _lay_end_to_end(run, len(names), tmin)
    run.attrs["averaged"] = True


def run_of_averages(
    data: NDArray[np.floating],
    sfreq: float,
    tmin: float,
    channels: pd.DataFrame,
    names: Sequence[str],
    n_trials: Sequence[int | None],
) -> Run:
    """``data`` is average x channel x time, in the units of ``channels``."""
    samples = np.concatenate(data, axis=1).astype(np.float32)

    def read(picks: Sequence[int], start: int, stop: int) -> NDArray[np.float32]:
        return samples[list(picks), start:stop]

    run = Run(float(sfreq), samples.shape[1], channels, read)
    mark_averages(run, names, n_trials, tmin)
    return run


def _distinct(run: Run, names: Sequence[str]) -> list[str]:
    """Averages without a name of their own are known by their place in the file."""
    names = [name.strip() for name in names]
    distinct = []
    for place, name in enumerate(names, start=1):
        if name and names.count(name) == 1:
            distinct.append(name)
        else:
            distinct.append(f"{name or 'average'} {place}")
    if distinct != names and len(names) > 1:
        run.notes.append(
            warning(
                f"Some averages have no name or share one, so they are called {listed(distinct)}. "
                "Check that their order is the same in all files."
            )
        )
    return distinct


def _lay_end_to_end(run: Run, n_epochs: int, tmin: float) -> None:
    length = run.n_samples // n_epochs
    starts = [index * length / run.sfreq for index in range(1, n_epochs)]
    run.spans += [(start, start, JOIN, "next epoch") for start in starts]
    tmax = tmin + (length - 1) / run.sfreq
    run.attrs["epoched"] = [float(tmin), float(tmax)]
    run.trigger_bits = 0
