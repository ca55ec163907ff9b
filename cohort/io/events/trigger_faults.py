"""Signs that trigger codes are not the ones that were sent.

The codes stay as they are: a bit that is always on may be a stuck pin, or may mark the block.
"""

import math
import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import listed
from cohort.io.settings import EventOptions
from cohort.notes import warning
from cohort.wording import counted

Codes = NDArray[np.int64]

_FEWEST_PULSES = 3
_LONGEST_PULSE = 1.0
"""Seconds. Longer levels are states, such as blocks."""


def line_faults(values: Codes, lengths: Codes, sfreq: float, options: EventOptions) -> list[str]:
    """Notes on a trigger line, given as its levels and their lengths in samples."""
    rest = _resting_level(values, lengths, sfreq)
    if rest and options.trigger_inverted is None:
        return _raised_rest(values, rest, options)
    return _overlaps(values, options) + _spikes(values, lengths)


def _resting_level(values: Codes, lengths: Codes, sfreq: float) -> int:
    """The level that the line holds between short pulses; 0 if there is none."""
    level = int(pd.Series(lengths).groupby(values).sum().idxmax())
    rests = values == level
    if (~rests).sum() < _FEWEST_PULSES or rests.mean() < 0.4:
        return 0
    pulse = np.median(lengths[~rests])
    is_pulsed = pulse < _LONGEST_PULSE * sfreq and pulse < np.median(lengths[rests])
    if is_pulsed:
        return level
    return 0


def _raised_rest(values: Codes, rest: int, options: EventOptions) -> list[str]:
    if rest < 0:
        # A 16-bit code with its highest bit set is stored as a negative number.
        values = values & 0xFFFF
        rest &= 0xFFFF
    # A pin may stick or come loose on the way, so only the time at that level counts.
    at_rest = np.flatnonzero(values == rest)
    meanwhile = values[at_rest[0] : at_rest[-1] + 1]
    judged = values
    if (meanwhile & rest == rest).all() and len(at_rest) > 1:
        judged = meanwhile
    pulses = np.unique(judged[judged != rest])
    sent = pulses ^ rest
    found = f"The trigger line rests at {rest}, and its pulses are {listed(pulses, 5)}."
    as_they_are = "trigger_inverted = 0 keeps the codes as they are."
    if (pulses & rest == rest).all():
        mask = (options.trigger_mask or _all_bits(values)) & ~rest
        return [
            warning(
                f"{found} Bits of that level never fall, as when a pin is stuck. trigger_mask = "
                f"{mask} gives the codes {listed(sent, 5)}, but codes that differ only in those "
                f"bits cannot be told apart; {as_they_are}"
            )
        ]
    # Some ports idle high and yet send their codes the right way up.
    is_upright = pulses.all() and _n_bits(pulses) <= _n_bits(sent)
    if is_upright or (0 in pulses and (pulses & ~rest).any() and (values == 0).mean() > 0.4):
        return []
    return [
        warning(
            f"{found} Its bits seem to be inverted, which makes the end of each pulse an event. "
            f"trigger_inverted = {rest} gives the codes {listed(sorted(sent), 5)}; {as_they_are}"
        )
    ]


def _all_bits(values: Codes) -> int:
    """The mask of as many whole bytes as the values need."""
    n_bytes = math.ceil(int(values.max()).bit_length() / 8)
    return 256**n_bytes - 1


def _n_bits(values: Codes) -> int:
    return sum(int(value).bit_count() for value in values)


def _overlaps(values: Codes, options: EventOptions) -> list[str]:
    """Find pulses that began while another was on, and so were read as the sum of both."""
    before = np.r_[0, values[:-1]]
    after = np.r_[values[1:], 0]
    added = values ^ before
    is_on_top = (before > 0) & (values & before == before)
    ends_apart = (after == before) | (after == added)
    is_known_alone = np.isin(added, values[before == 0])
    # With a second device on the upper byte, a code may never be seen alone.
    is_under_upper_byte = (before & 0xFF == 0) & (added <= 0xFF)
    sums = is_on_top & ends_apart & (is_known_alone | is_under_upper_byte)
    if not sums.any():
        return []
    low = int(np.bitwise_or.reduce(np.minimum(before, added)[sums]))
    high = int(np.bitwise_or.reduce(np.maximum(before, added)[sums]))
    first = np.flatnonzero(sums)[0]
    note = (
        f"{counted(int(sums.sum()), 'trigger code')} began while other bits were on, and are read "
        f"as the sum, such as {values[first]} for {added[first]} during {before[first]}."
    )
    if options.trigger_mask is not None:
        return [note]
    every = _all_bits(values)
    remedy = f"List the sums in [conditions] and set trigger_mask = {every} to keep all bits"
    if not low & high:
        mask = every & ~high
        if low <= 0xFF and not high & 0xFF:
            mask = 0xFF
        remedy += f", or set trigger_mask = {mask} to leave out those of {high}"
    return [warning(f"{note} Their conditions lack these trials. {remedy}.")]


def _spikes(values: Codes, lengths: Codes) -> list[str]:
    """Find pulses of one sample among the long ones of the same code."""
    usual = pd.Series(lengths).groupby(values).transform("median").to_numpy()
    is_spike = (values != 0) & (lengths == 1) & (usual >= 5)
    is_spike[[0, -1]] = False
    if not is_spike.any():
        return []
    return [
        warning(
            f"The trigger codes {listed(np.unique(values[is_spike]), 5)} have "
            f"{counted(int(is_spike.sum()), 'pulse')} of a single sample among much longer ones. "
            "These count as events, but may be noise on the line. If so, give the true events in "
            "an `event_table`."
        )
    ]


def half_set_markers(events: pd.DataFrame, sfreq: float) -> list[str]:
    """Find markers that an amplifier wrote for a code which was still being set."""
    ordered = events.sort_values("onset", kind="stable")
    labels = list(ordered["label"])
    counts = ordered["label"].value_counts()
    one_sample_apart = np.abs(np.diff(ordered["onset"].to_numpy(float)) * sfreq - 1) < 0.01
    pairs = pd.Series(
        [(labels[row], labels[row + 1]) for row in np.flatnonzero(one_sample_apart)], dtype=object
    )
    # Two markers that come together on purpose do so every time.
    found = {
        (first, second): count
        for (first, second), count in pairs.value_counts().items()
        if _is_part_of(first, second) and count < min(counts[first], counts[second]) / 2
    }
    if not found:
        return []
    first, second = next(iter(found))
    return [
        warning(
            f"{counted(sum(found.values()), 'marker')} came one sample before a code that holds "
            f"their bits, such as {first!r} before {second!r}. These count as events, but may be "
            "codes caught half set. If so, give the true events in an `event_table`."
        )
    ]


def _is_part_of(first: str, second: str) -> bool:
    one, other = (re.fullmatch(r"(\D*?) *([0-9]{1,9})", label) for label in (first, second))
    if one is None or other is None or one[1] != other[1]:
        return False
    part, whole = int(one[2]), int(other[2])
    return 0 < part < whole and part & whole == part
