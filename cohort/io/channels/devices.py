"""Channels that pass for EEG by their name, but behave like a device's own."""

import re
from collections import Counter
from collections.abc import Container

import numpy as np
from numpy.typing import NDArray

from cohort.io.channels.names import bare, is_electrode, may_be_reference
from cohort.io.run import Run
from cohort.io.settings import ReadOptions

_MOSTLY = 0.9
_EVEN = 0.3  # a clock in whole milliseconds steps by 3 and by 4 at 256 Hz
_FEW_LEVELS = 16
_MANY_LEVELS = 32
# Sockets such as B12, and the electrodes that Neuroscan's caps add to the 10-05 system.
_NUMBERED = re.compile(r"([a-z]|cb)? ?[0-9]+")


def by_behaviour(run: Run, eeg: list[int], options: ReadOptions) -> dict[int, str]:
    """What each of these channels behaves like, if that is no EEG.

    An electrode can fail in many ways, but never by counting. So only a channel whose name stands
    out from the others' is suspected for being constant or coarse.
    """
    if len(eeg) < 3 or run.attrs.get("averaged"):
        return {}
    excerpts = run.excerpts(eeg)
    strange = _are_strangers(run, eeg, options)
    steps = np.diff(excerpts)
    rising = (steps > 0).mean(axis=(0, 2)) > _MOSTLY
    # An electrode that drifts steeply rises too, but not in equal steps.
    low, high = np.quantile(steps, [0.25, 0.75], axis=(0, 2))
    rising &= strange | (high - low <= _EVEN * high)
    found = {}
    if rising.mean() < 0.5:
        found = {eeg[row]: "a counter or clock" for row in np.flatnonzero(rising)}
    if not strange.any() or strange.all():
        return found
    usual_levels = np.median([_levels(excerpts[:, row]) for row in np.flatnonzero(~strange)])
    for row in np.flatnonzero(strange):
        values = excerpts[:, row]
        coarse = _levels(values) <= _FEW_LEVELS and usual_levels >= _MANY_LEVELS
        if coarse or (np.diff(values) == 0).mean() > _MOSTLY:
            found.setdefault(eeg[row], "constant or in few steps")
    return found


def _levels(values: NDArray[np.float64]) -> int:
    return len(np.unique(values))


def _are_strangers(run: Run, eeg: list[int], options: ReadOptions) -> NDArray[np.bool_]:
    """Which names are neither an electrode's nor of a series such as Ch1, Ch2, Ch3."""
    if options.electrodes is not None:  # any name may be in that file
        return np.zeros(len(eeg), dtype=bool)
    names = list(run.channels["name"][eeg])
    series = [re.sub("[0-9]+", "", bare(name)) for name in names]
    ((commonest, count),) = Counter(series).most_common(1)
    located: Container[str] = ()
    if run.positions:
        located = run.positions.points
    familiar = []
    for name, own in zip(names, series, strict=True):
        is_site = is_electrode(name) or may_be_reference(name) or name in located
        is_numbered = bool(_NUMBERED.fullmatch(bare(name)))
        is_of_series = own == commonest and count > len(names) / 3
        familiar.append(is_site or is_numbered or is_of_series)
    return ~np.array(familiar)
