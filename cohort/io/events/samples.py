"""A table's column ``sample``, where it stands beside the onsets."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohort.io.events.tables import EventTable
from cohort.io.run import Run
from cohort.notes import warning
from cohort.schema import to_samples

Floats = NDArray[np.float64]

_LEAST_RATE = 20.0
"""Hz. A column `sample` that rises more slowly counts something else, such as trials."""
_SLACK = 1e-6


class _SampleClock(NamedTuple):
    rate: float
    first: int
    """The number of the first sample."""

    def seconds(self, samples: Floats) -> Floats:
        return (samples - self.first) / self.rate


def exact_onsets(table: EventTable, markers: Floats, run: Run) -> Floats:
    """The onsets in seconds, taken from the samples if they are only those, rounded."""
    written = table.rows["onset"].to_numpy(float)
    seconds = written * table.unit
    if table.samples is None:
        return seconds
    has_both = np.isfinite(seconds) & np.isfinite(table.samples.to_numpy())
    onsets, samples = seconds[has_both], table.samples.to_numpy()[has_both]
    if len(onsets) < 2:
        return seconds
    rate = _rate_of(samples, onsets)
    if rate is None:
        return seconds

    # Data that were resampled often keep the samples of their first rate, a round number.
    rates = [run.sfreq, *(step * round(rate / step) for step in (50, 32, 1))]
    digits = last_digits(written[has_both]) * table.unit
    for candidate in filter(None, rates):
        if _are_exact(onsets * candidate, samples):
            return seconds
        if clocks := _sample_clocks(samples, onsets, digits, candidate):
            break
    else:
        _warn_if_at_odds(table, onsets, samples, rate, len(markers), run)
        return seconds

    marked = to_samples(markers, run.sfreq)

    def n_on_markers(clock: _SampleClock) -> int:
        places = to_samples(clock.seconds(samples), run.sfreq)
        return int(np.isin(places, marked).sum())

    clock = max(clocks, key=n_on_markers)
    exact = clock.seconds(samples)
    if (to_samples(exact, run.sfreq) != to_samples(onsets, run.sfreq)).any():
        seconds[has_both] = exact
        run.notes.append(
            f"The onsets in {table.name} are rounded, so its column sample is used, counted from "
            f"{clock.first} at {clock.rate:g} Hz."
        )
    return seconds


def _are_exact(places: Floats, samples: Floats) -> bool:
    """Whether the onsets, given in samples, are those of the column as counted from 0 or 1."""
    return any(np.abs(samples - first - places).max() < 0.25 for first in (0, 1))


def _warn_if_at_odds(
    table: EventTable, onsets: Floats, samples: Floats, rate: float, n_markers: int, run: Run
) -> None:
    counted_at: float = round(rate)
    if abs(rate / run.sfreq - 1) < 0.01:
        counted_at = run.sfreq
    apart = float(np.abs(samples / counted_at - onsets).max())
    # With markers for its events, the recording itself tells whether the onsets are right.
    if apart > 2 / run.sfreq and n_markers < len(onsets) / 2:
        run.notes.append(
            warning(
                f"The columns {table.column} and sample of {table.name} are up to {apart:.3g} s "
                f"apart at {counted_at:g} Hz, and {table.column} is used. Set event_unit = "
                '"samples" to use the samples, or the onsets\' unit ("s" or "ms") to keep these.'
            )
        )


def last_digits(values: Floats) -> Floats:
    """The size of each number's last digit, from 1 down to a millionth."""
    sizes = np.full(len(values), 1e-6)
    for size in (1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0):
        sizes[np.abs(values - np.rint(values / size) * size) < 1e-8] = size
    return sizes


def _rate_of(samples: Floats, onsets: Floats) -> float | None:
    """Samples per second of the onsets; None if the column does not count samples."""
    if np.ptp(onsets) == 0 or np.ptp(samples) == 0 or np.corrcoef(onsets, samples)[0, 1] < 0.99:
        return None
    rate = float(np.polyfit(onsets, samples, 1)[0])
    if rate >= _LEAST_RATE:
        return rate
    return None


def _sample_clocks(
    samples: Floats, onsets: Floats, digits: Floats, rate: float
) -> list[_SampleClock]:
    """The ways of counting by which the onsets are these samples, rounded to ``digits`` seconds."""
    rounded, cut_off = [], []
    for clock in (_SampleClock(rate, 0), _SampleClock(rate, 1)):
        lost = clock.seconds(samples) - onsets
        if (np.abs(lost) <= digits / 2 + _SLACK).all():
            rounded.append(clock)
        elif ((lost >= -_SLACK) & (lost <= digits + _SLACK)).all():
            cut_off.append(clock)
    return rounded or cut_off
