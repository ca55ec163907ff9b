"""Telling lost samples from the jitter of time stamps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

from cohort.errors import DataError
from cohort.io.formats.columns.stamps import WITHOUT_STAMPS, Floats
from cohort.methods.body.clocks import remove_jitter

_CATCHING_UP = 2.0  # seconds that late samples may need to be on time again
_FEW_LOST, _MOST_LOST = 0.003, 0.3  # shares of the samples

Counts = NDArray[np.int64]


@dataclass(frozen=True)
class Dropouts:
    lost: Counts
    """How many samples are missing before each row."""
    rate: float
    jitter: float
    """The standard deviation in seconds of the stamps about the samples' times."""


def find_dropouts(seconds: Floats, period: float, likely_rates: Sequence[float]) -> Dropouts:
    """``period`` is a rough one, over strides of seconds."""
    lost, period = _frequent_losses(seconds, period, likely_rates)
    seconds = seconds - np.cumsum(lost) * period
    try:
        regular = remove_jitter(seconds, 1 / period)
    except DataError as error:
        raise DataError(f"{error} {WITHOUT_STAMPS}") from error
    jitter = seconds - regular.times
    rows = regular.edges[1:-1]
    missed = regular.times[rows] - regular.times[rows - 1] - 1 / regular.rate
    # At either end late samples have no time to catch up, and look like a dropout.
    reach = _CATCHING_UP * regular.rate
    is_at_end = np.minimum(rows, len(seconds) - rows) < reach
    is_real = missed > np.where(is_at_end, np.ptp(jitter), 2.5 * jitter.std())
    real = rows[is_real]
    if len(real):
        # A late packet just before a dropout looks like a small one, and is part of it.
        for index in np.flatnonzero(~is_real):
            nearest = real[np.abs(real - rows[index]).argmin()]
            if abs(nearest - rows[index]) < reach:
                missed[rows == nearest] += missed[index]
    lost[real] += np.rint(missed[is_real] * regular.rate).astype(np.int64).clip(0)
    return Dropouts(lost, regular.rate, float(jitter.std()))


def _frequent_losses(
    seconds: Floats, period: float, likely_rates: Sequence[float]
) -> tuple[Counts, float]:
    """A packet lost every few seconds would pass for a lower rate, so the likely ones are tried.

    At the true rate the stamps fall behind in sharp steps, and at a wrong one steadily.
    """
    lost = np.zeros(len(seconds), dtype=np.int64)
    fits = []
    for rate in likely_rates:
        share_lost = 1 - 1 / (rate * period)
        if not _FEW_LOST < share_lost < _MOST_LOST or len(seconds) < 2 * _CATCHING_UP * rate:
            continue
        delay = seconds * rate - np.arange(len(seconds))
        rows, least_step = _sharp_steps(delay, rate)
        stretches = np.split(delay, rows)
        levels = np.array([np.median(stretch) for stretch in stretches])
        scatter = np.std(delay - np.repeat(levels, list(map(len, stretches))))
        creep = np.mean(np.delete(np.diff(delay), rows - 1))
        if len(rows) and abs(creep) < share_lost / 3 and scatter < least_step:
            fits.append((scatter, rate, rows, levels))
    if not fits:
        return lost, period
    _, rate, rows, levels = min(fits, key=lambda fit: fit[0])
    lost[rows] = np.diff(np.maximum.accumulate(np.rint(levels - levels[0])))
    return lost, 1 / rate


def _sharp_steps(delay: Floats, rate: float) -> tuple[NDArray[np.intp], float]:
    """The rows from which on the delay, in samples, stays higher; and the least such step."""
    window = max(8, round(_CATCHING_UP * rate))
    size = window // 4
    blocks = delay[: len(delay) // size * size].reshape(-1, size)
    # Jitter makes the delay fall as well as rise, and a loss never does.
    jitter = np.median((np.maximum.accumulate(blocks, axis=1) - blocks).max(axis=1))
    least = max(1.5 * jitter, 0.6)
    least_ahead = minimum_filter1d(delay, window, origin=-(window // 2), mode="nearest")
    rows = np.flatnonzero(np.diff(delay)[:-size] > least) + 1
    return rows[least_ahead[rows] - delay[rows - 1] > least], float(least)
