"""Jumps and stretches of a size that no EEG has, in a recording that is otherwise sound."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cohort.errors import listed
from cohort.io.run import Run
from cohort.methods.signal.amplitudes import blocks_of, peak_to_peak
from cohort.notes import warning
from cohort.schema import JOIN, to_samples

_BLOCK = 0.5
"""Seconds. Offsets and drifts of any size pass, since only the range within a block counts."""
_LARGEST = 5e-3
"""Volts. Blinks, movements and most electrode pops stay below this."""
_TIMES_USUAL = 20
_FAINT = 1 / 50
_SHORTEST_FAINT, _LEAST_FAINT_SHARE = 2.0, 0.05

Mask = NDArray[np.bool_]


def find_excursions(run: Run, data: NDArray[np.float32], channels: list[int]) -> Mask:
    """The samples in which a channel is absurdly large or faint, outside the run's spans.

    Unless the job says what becomes of them, they are warned of.
    """
    found = np.zeros(run.n_samples, dtype=bool)
    blocks = blocks_of(_unmarked_stretches(run), max(2, round(_BLOCK * run.sfreq)))
    if run.excursions == "keep" or not len(blocks):
        return found
    large, faint = np.zeros((2, len(channels), len(blocks)), dtype=bool)
    whole = np.diff(blocks)[:, 0] > _BLOCK * run.sfreq / 2
    fewest_faint = max(_SHORTEST_FAINT / _BLOCK, _LEAST_FAINT_SHARE * len(blocks))
    peak = 0.0
    for row, index in enumerate(channels):
        ranges = peak_to_peak(data[index], blocks)
        usual = np.median(ranges)
        large[row] = ranges > max(_LARGEST, _TIMES_USUAL * usual)
        peak = max(peak, ranges[large[row]].max(initial=0))
        quiet = whole & (ranges < _FAINT * usual)
        if quiet.sum() >= fewest_faint and not run.attrs.get("averaged"):
            faint[row] = quiet
    for flags, what in (
        (large, f"moves by up to {peak * 1e3:,.0f} mV within {_BLOCK:g} s"),
        (faint, f"falls below 1/{1 / _FAINT:.0f} of its usual size"),
    ):
        hit = blocks[flags.any(axis=0)]
        for start, stop in hit:
            found[start:stop] = True
        if len(hit) and run.excursions == "warn":
            names = run.channels["name"][np.array(channels)[flags.any(axis=1)]]
            run.notes.append(warning(_told(list(names), what, hit / run.sfreq)))
    return found


def _told(names: list[str], what: str, seconds: NDArray[np.float64]) -> str:
    return (
        f"The signal in {listed(names, 6)} {what}, which EEG does not: first at "
        f"{seconds[0, 0]:.1f} s, and for {np.diff(seconds).sum():.1f} s in all. Under [input], "
        'excursions = "gap" keeps that time out of filters and trials, and excursions = "keep" '
        "accepts it."
    )


def _unmarked_stretches(run: Run) -> list[tuple[int, int]]:
    """An amplifier's offset may change at a join, and what is marked is not analysed anyway."""
    marked = np.zeros(run.n_samples, dtype=bool)
    edges = {0, run.n_samples}
    for start, stop, kind, _ in run.spans:
        first, last = to_samples([start, stop], run.sfreq).clip(0, run.n_samples).tolist()
        edges |= {first, last}
        marked[first:last] |= kind != JOIN
    return [(start, stop) for start, stop in pairwise(sorted(edges)) if not marked[start]]
