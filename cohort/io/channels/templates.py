"""MNE's standard montages in the head frame, and which of them a set of names fits."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cache

import mne
import numpy as np
from numpy.typing import NDArray

from cohort.io.channels.names import electrodes_of
from cohort.io.run import Positions

TEN_FIVE = "colin27_1005"
FIDUCIALS = ("nasion", "lpa", "rpa")

# These caps number their electrodes, so only the whole set of names tells them apart.
_NUMBERED = (
    *("GSN-HydroCel-32", "GSN-HydroCel-65_1.0", "GSN-HydroCel-129", "GSN-HydroCel-257"),
    *("biosemi128", "biosemi160", "biosemi256"),
)


@cache
def template(name: str) -> Positions:
    """A standard montage in the head frame, in metres."""
    with mne.use_log_level("error"):
        montage = mne.channels.make_standard_montage(name)
        montage.apply_trans(mne.channels.compute_native_head_t(montage))
    found = montage.get_positions()
    return Positions(
        dict(found["ch_pos"]), {key: found[key] for key in FIDUCIALS if found[key] is not None}
    )


@cache
def spellings(name: str) -> dict[str, str]:
    """A standard montage's names by electrode."""
    return by_electrode(template(name).points)


def by_electrode(names: Iterable[str]) -> dict[str, str]:
    """Names by their electrode, which for EGI's reference at the vertex has several forms."""
    names = list(names)
    found = {key: name for key, name in zip(electrodes_of(names), names, strict=True) if key}
    if "e1" in found and "cz" in found:
        for alias in ("vref", "vertex reference", f"e{len(names)}", "e1001"):
            found.setdefault(alias, found["cz"])
    return found


def recognise(names: Collection[str]) -> str | None:
    """The standard montage that these EEG channels belong to, if their names tell."""
    keys = {key for key in electrodes_of(list(names)) if key}
    fitting = keys & spellings(TEN_FIVE).keys()
    # A1 and C3 are also sockets of a BioSemi, and numbered caps have a few 10-05 names too.
    enough = len(keys) / 2
    if keys.isdisjoint({"a3", "b1", "e1"}):
        enough = min(enough, 4)
    if fitting and len(fitting) >= enough:
        return TEN_FIVE
    # Any amplifier may call its channels 1 to 32 or 64; E1 and VREF are EGI's own.
    egi = "vref" in keys or len(keys) >= 124 or any(re.match(r"E[0-9]", name) for name in names)
    for name in _NUMBERED:
        if name.startswith("GSN") and not egi:
            continue
        shared = len(keys & spellings(name).keys())
        if shared >= 0.8 * len(template(name).points) and shared >= 0.9 * len(keys):
            return name
    return None


def are_numbered(names: Sequence[str]) -> bool:
    """Whether nearly all names only count, as 1 to 64, E1 to E128 and A1 to B32 do."""
    banks = defaultdict(set)
    for key in electrodes_of(names):
        if found := re.fullmatch(r"([a-z])([0-9]+)", key or ""):
            banks[found[1]].add(int(found[2]))
    # In the 10-10 system too, F1 to F8 follow each other; but never without FC1 or Fz beside them.
    counting = [numbers for numbers in banks.values() if len(numbers) >= max(4, 0.8 * max(numbers))]
    return bool(counting) and sum(map(len, counting)) >= 0.9 * len(names) - 1


def standard_positions(names: Sequence[str]) -> NDArray[np.float64]:
    """Where names of the 10-05 system lie, shape (name, 3); NaN for other names."""
    known, points = spellings(TEN_FIVE), template(TEN_FIVE).points
    positions = np.full((len(names), 3), np.nan)
    for row, key in enumerate(electrodes_of(names)):
        if key in known:
            positions[row] = points[known[key]]
    return positions


def paired_points(positions: Positions, name: str) -> tuple[NDArray[np.float64], ...]:
    """The points that a set shares with a standard montage: its own and the montage's."""
    known, standard = spellings(name), template(name).points
    keys = electrodes_of(list(positions.points))
    rows = [
        (point, standard[known[key]])
        for key, point in zip(keys, positions.points.values(), strict=True)
        if key in known
    ]
    both = np.array(rows, dtype=float).reshape(-1, 2, 3)
    return both[:, 0], both[:, 1]
