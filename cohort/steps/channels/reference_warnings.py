"""What makes a reference unfit, though it can be computed."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort import schema
from cohort.errors import listed
from cohort.io.channels.gains import in_microvolts
from cohort.io.channels.references import FOUND
from cohort.methods.signal.amplitudes import excerpts_of, typical, usual_sizes

_FEWEST_FOR_AVERAGE = 16
_HEAD_CENTRE = np.array([0.0, 0.015, 0.04])
# Of the mean of unit vectors towards the electrodes. For whole caps its length is up to 0.5, and
# it points upwards; one hemisphere gives 0.5 sideways.
_MOST_SIDEWAYS, _MOST_IN_ALL = 0.35, 0.7
_LARGEST, _SMALLEST = 4.0, 1 / 30
"""A reference channel's size, against that of the other EEG."""

Mask = NDArray[np.bool_]


def sparse_average(names: Sequence[str], positions: NDArray[np.float64]) -> Iterator[str]:
    """An average is neutral only if many electrodes surround the head."""
    if len(names) < _FEWEST_FOR_AVERAGE:
        flaw = f"only {len(names)} electrodes"
    elif _is_one_sided(positions):
        flaw = "electrodes on one part of the head"
    else:
        return
    yield (
        f"The average reference is taken over {flaw} ({listed(names, 4)}). It is not neutral, and "
        'removes what they share, which can be most of an ERP. In that step, set to = "mastoids" '
        "or name other channels, keep the recorded reference with skip = true, or accept it with "
        "sparse = true."
    )


def _is_one_sided(positions: NDArray[np.float64]) -> bool:
    if not np.isfinite(positions).all():
        return False
    directions = positions - _HEAD_CENTRE
    mean = (directions / np.linalg.norm(directions, axis=1, keepdims=True)).mean(axis=0)
    return bool(np.linalg.norm(mean[:2]) > _MOST_SIDEWAYS or np.linalg.norm(mean) > _MOST_IN_ALL)


def strangers_in_average(names: Sequence[str], placed: Sequence[bool] | Mask) -> Iterator[str]:
    """Among electrodes with a position, a channel without one is often no electrode at all."""
    unplaced = [name for name, known in zip(names, placed, strict=True) if not known]
    if 0 < len(unplaced) < len(names) / 2:
        yield (
            f"The average reference includes channels that are no known electrode: "
            f"{listed(unplaced, 8)}. Under [input], set their `channel_types` if they are not EEG, "
            "and otherwise `rename` them or give `electrodes`."
        )


def discarded_reference(signal: xr.Dataset, bad: Mask) -> Iterator[str]:
    """A lone channel of zeros that is about to be treated as a failed electrode."""
    name = signal.attrs.get(FOUND)
    discarded = bad & (signal["channel_fault"].values == "flat")
    if name in signal["channel"].values[discarded]:
        yield (
            f"{name} is all zero in the file and counts as a bad channel, but it may be the online "
            f'reference. If it is, set online_reference = "{name}" under [input], so that it gets '
            "its true signal. If it is dead, set `online_reference` to the real one."
        )


def unfit_channels(signal: xr.Dataset, used: Mask) -> Iterator[str]:
    """Whatever is wrong with a reference channel enters every other channel."""
    names = signal["channel"].values
    if interpolated := [
        name for name in names[used] if name in signal.attrs.get("interpolated", ())
    ]:
        yield (
            f"The reference uses {listed(interpolated)}, which was bad and is only an "
            "interpolation; its error enters every channel. Choose another reference with `to`, or "
            "keep a sound channel with `good` in the step that finds bad channels."
        )
    eeg = schema.of_type(signal, "eeg")
    sizes = usual_sizes(excerpts_of(signal["data"].values, signal.attrs["sfreq"]))
    usual = typical(sizes[eeg & ~used & (signal["channel_fault"].values == "")])
    for row in np.flatnonzero(used) if usual else ():
        # A flat EEG channel without a fault is the present reference.
        is_present_reference = eeg[row] and sizes[row] == 0
        if not (is_present_reference or _SMALLEST <= sizes[row] / usual <= _LARGEST):
            yield (
                f"The reference channel {names[row]} has {in_microvolts(sizes[row])} where the EEG "
                f"has {in_microvolts(usual)}, so it is bad or at another gain, and that enters "
                "every channel. Choose another reference with `to`, or correct a gain with "
                "`rescale` under [input]."
            )
