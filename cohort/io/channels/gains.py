"""Warnings of EEG that is read at another gain: as a whole, in some channels or in some runs."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from cohort.errors import listed
from cohort.io.channels.references import is_stated_reference
from cohort.io.run import Run
from cohort.methods.signal.amplitudes import typical, usual_sizes
from cohort.notes import warning

TYPICAL = 15e-6
"""Volts: the standard deviation of ordinary EEG within a second."""
WHERE_TO_SET = (
    'Under [input] it holds for all recordings, and under [overrides."ID".raw] for the one of '
    "that id."
)
_USUAL = (0.5e-6, 500e-6)
_USUAL_IN_AVERAGES = (0.0, 100e-6)
# Electrodes differ by nature, but by degrees: each has neighbours of nearly its size. And noise
# has a spectrum of its own, while a gain scales slow and fast activity alike. So a channel is
# suspect if it is far from the usual one in both and stands apart from the rest, or is very far.
_FAR, _APART, _VERY_FAR = 7.0, 4.0, 50.0
_VERY_FAR_IN_AVERAGES = 100.0


def check_gains(
    run: Run, eeg: list[int], excerpts: NDArray[np.float64], vouched: Collection[int]
) -> None:
    """Warn of implausible sizes. ``vouched`` are the channels that the job's ``rescale`` names."""
    judged = [
        row
        for row, index in enumerate(eeg)
        if run.channels["type"][index] == "eeg" and not run.channels["fault"][index]
    ]
    if not judged:
        return
    indices, excerpts = np.array(eeg)[judged], excerpts[:, judged]
    sizes = usual_sizes(excerpts)
    live = sizes > 0
    if not live.any():
        return
    usual = usual_among(sizes)
    run.size = usual
    averaged = bool(run.attrs.get("averaged"))
    if not set(indices) <= set(vouched):
        _check_whole(run, usual, excerpts[:, live], averaged)
    ratios, indices = sizes[live] / usual, indices[live]
    steps = np.abs(np.diff(excerpts[:, live])).mean(axis=-1)
    steps = np.array([typical(own) for own in steps.T])
    step_ratios = steps / np.median(steps[(ratios > 1 / _APART) & (ratios < _APART)])
    for power in (1, -1):  # first those that are too large, then those that are too small
        suspect = _far_out(ratios**power, step_ratios**power, averaged)
        suspect &= ~np.isin(indices, list(vouched))
        if power == -1 and suspect.any():
            suspect &= [not is_stated_reference(run, index) for index in indices]
        if suspect.any():
            names = list(run.channels["name"][indices[suspect]])
            run.notes.append(warning(_other_gain(names, ratios[suspect], usual)))


def usual_among(sizes: NDArray[np.float64]) -> float:
    """The median of the live channels; of two halves at different gains, the one like EEG."""
    ordered = np.sort(sizes[sizes > 0])
    if not ordered.size:
        return TYPICAL
    middle = ordered[[(len(ordered) - 1) // 2, len(ordered) // 2]]
    return float(middle[np.argmin(np.abs(np.log(middle / TYPICAL)))])


def _far_out(
    distances: NDArray[np.float64], fast_distances: NDArray[np.float64], averaged: bool
) -> NDArray[np.bool_]:
    """Which channels are suspect, by their factors from the usual one."""
    if averaged:  # an ERP may well be confined to a few channels
        return distances >= _VERY_FAR_IN_AVERAGES
    ordered = np.sort(distances)
    after_a_leap = ordered[1:][ordered[1:] >= _APART * ordered[:-1]]
    apart = distances >= after_a_leap[after_a_leap >= _FAR].min(initial=np.inf)
    return (apart & (fast_distances >= _FAR)) | (distances >= _VERY_FAR)


def in_microvolts(volts: float) -> str:
    rounded = float(f"{volts * 1e6:.3g}")
    return f"{rounded:,.10g} µV"


def _correction(ratio: float) -> float:
    """The power of ten that would undo a ratio."""
    return float(10.0 ** -np.round(np.log10(ratio)))


def _other_gain(names: list[str], ratios: NDArray[np.float64], usual: float) -> str:
    ratio = float(np.median(ratios))
    if ratio > 1:
        size = f"{ratio:,.0f} times larger"
    else:
        size = f"{1 / ratio:,.0f} times smaller"
    examples = zip(names[:4], ratios, strict=False)
    factors = ", ".join(f'"{name}" = {_correction(own):g}' for name, own in examples)
    text = (
        f"{listed(names, 8)}: about {size} than the other EEG channels ({in_microvolts(usual)}). "
        f"If the gain is wrong, give the true factor, such as rescale = {{ {factors} }}; a factor "
        f"of 1 accepts the size. {WHERE_TO_SET} What is no EEG goes in `channel_types`, and a "
        "failed electrode must be interpolated or dropped."
    )
    if ratio < 1 and len(names) == 1:
        text += " If it is the reference, name it in `online_reference`."
    return text


def _check_whole(run: Run, usual: float, excerpts: NDArray[np.float64], averaged: bool) -> None:
    low, high = _USUAL
    if averaged:
        low, high = _USUAL_IN_AVERAGES
    if low <= usual <= high:
        return
    if usual > high and excerpts.shape[1] >= 3:
        # Before a reference is taken, active electrodes can share a millivolt of line noise.
        own = excerpts - np.median(excerpts, axis=1, keepdims=True)
        if low <= typical(usual_sizes(own)) <= usual / _FAR:
            return
    run.notes.append(
        warning(
            f"The EEG reads as about {in_microvolts(usual)}, where 1 to 100 µV are usual. If its "
            "gain is wrong, set `unit`, or a factor such as rescale = "
            f"{{ eeg = {_correction(usual / TYPICAL):g} }}; a factor of 1 accepts the size. "
            f"{WHERE_TO_SET}"
        )
    )


def differing_gains(runs: Sequence[Run], files: Sequence[str]) -> list[str]:
    """A warning if the EEG of one run is many times larger than that of another."""
    sizes = {file: run.size for file, run in zip(files, runs, strict=True) if run.size}
    if not sizes or max(sizes.values()) < _FAR * min(sizes.values()):
        return []
    told = (f"{file} {in_microvolts(size)}" for file, size in sizes.items())
    return [
        warning(
            f"The joined runs differ in size as if their gains did: {listed(told, 8)}. Under "
            "[input], `exclude` a run, or remove `join` and give it its own `rescale` under "
            "[overrides]."
        )
    ]
