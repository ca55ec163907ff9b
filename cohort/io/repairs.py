"""Finding the samples and channels that hold no signal, before any filter spreads them."""

import numpy as np
from numpy.typing import NDArray

from cohort.errors import DataError, listed
from cohort.io.channels.excursions import find_excursions
from cohort.io.channels.references import find_reference
from cohort.io.run import Run
from cohort.methods.body.runs import runs_of
from cohort.schema import GAP, to_samples
from cohort.wording import counted

_SHORTEST_PADDING = 0.1
"""Seconds for which every channel must stand still."""
_MOST_MISSING = 0.05
"""A channel that alone lacks a larger share of its samples is bad; less makes a gap."""
_MOST_CLIPPED, _MOST_FLAT = 0.1, 0.5

Mask = NDArray[np.bool_]


def repair(run: Run, data: NDArray[np.float32]) -> None:
    """Mark gaps and faulty channels in ``run``, and make ``data`` finite in place."""
    signal = run.of_type("eeg", "mag", "grad")
    gap = np.zeros(run.n_samples, dtype=bool)
    for start, stop, kind, _ in run.spans:
        if kind == GAP:
            gap[slice(*to_samples([start, stop], run.sfreq))] = True
    faults: dict[int, str] = {}
    gap |= _add_gaps(run, _missing(run, data, signal, gap, faults), "missing samples")
    averaged = bool(run.attrs.get("averaged"))
    shortest = max(8, round(_SHORTEST_PADDING * run.sfreq))
    padding = _padding(data, signal, gap, shortest)
    if averaged:  # a modelled or masked average may stand still; an empty one is zero throughout
        by_average = (padding & ~data[signal].any(axis=0)).reshape(len(run.events), -1)
        padding = by_average.all(axis=1).repeat(by_average.shape[1])
    if signal and (gap | padding).all():
        raise DataError(
            "it holds no signal: all its samples are constant or missing. Export it again."
        )
    gap |= _add_gaps(run, padding & ~gap, "constant padding")
    constant = []
    for index in signal:
        if index not in faults and (fault := _fault(data[index][~gap])):
            if np.ptp(data[index][~gap]) == 0:
                constant.append(index)
            if index in constant or not averaged:
                faults[index] = fault
    marked = np.flatnonzero(run.channels["fault"] != "").tolist()
    for index in find_reference(run, data, ~gap, constant, [*marked, *faults]):
        del faults[index]
    for index, fault in faults.items():
        run.channels.loc[index, "fault"] = run.channels["fault"][index] or fault
    usable = [index for index in run.of_type("eeg") if not run.channels["fault"][index]]
    excursions = find_excursions(run, data, usable)
    if run.excursions == "gap":
        _add_gaps(run, excursions, "absurd amplitude")
    if faults:
        named = (f"{run.channels['name'][index]} ({fault})" for index, fault in faults.items())
        run.notes.append(f"Unusable channels: {listed(named, 10)}.")


def _add_gaps(run: Run, mask: Mask, reason: str) -> Mask:
    ranges = runs_of(mask)
    run.spans += [(start, stop, GAP, reason) for start, stop in (ranges / run.sfreq).tolist()]
    if len(ranges):
        seconds = mask.sum() / run.sfreq
        run.notes.append(f"Marked {seconds:.3g} s of {reason} as {counted(len(ranges), 'gap')}.")
    return mask


def _missing(
    run: Run, data: NDArray[np.float32], signal: list[int], gap: Mask, faults: dict[int, str]
) -> Mask:
    """Fill samples that are not finite, and return those that make a gap in the recording."""
    holes = {}
    triggers = run.of_type("stim")
    for index, row in enumerate(data):
        hole = ~np.isfinite(row)
        if hole.all():
            row[:] = 0
            faults[index] = "no finite samples"
        elif hole.any():
            holes[index] = hole & ~gap
            if index in triggers:  # values between two codes would be events
                row[hole] = 0
            else:
                known = np.flatnonzero(~hole)
                row[hole] = np.interp(np.flatnonzero(hole), known, row[known])
    live = [index for index in signal if index not in faults]
    n_lacking = np.zeros(gap.shape, dtype=np.int16)
    for index in live:
        if index in holes:
            n_lacking += holes[index]
    shared = n_lacking > len(live) / 2
    missing = shared.copy()
    filled = []
    for index, hole in holes.items():
        own = hole & ~shared
        # Many short gaps would leave no stretch long enough to filter.
        if own.mean() > _MOST_MISSING or len(runs_of(own)) > max(5, run.duration / 30):
            faults[index] = f"{own.mean():.1%} of samples missing"
        elif index in live and not run.channels["fault"][index]:
            missing |= own
        elif own.any():
            filled.append(run.channels["name"][index])
    if filled:
        run.notes.append(f"Missing samples were interpolated in {listed(filled, 10)}.")
    return missing


def _padding(data: NDArray[np.float32], signal: list[int], gap: Mask, shortest: int) -> Mask:
    # The filler of a gap may repeat the real sample beside it.
    still = ~(gap[1:] | gap[:-1]) & bool(signal)
    for index in signal:
        still &= data[index, 1:] == data[index, :-1]
        if still.sum() < shortest - 1:
            break
    padding = np.zeros(data.shape[1], dtype=bool)
    ranges = runs_of(still)
    for start, stop in ranges[ranges[:, 1] + 1 - ranges[:, 0] >= shortest]:
        padding[start : stop + 1] = True
    return padding


def _fault(values: NDArray[np.float32]) -> str:
    low, high = values.min(), values.max()
    if low == high:
        return "flat"
    repeated = values[1:] == values[:-1]
    if (repeated & ((values[1:] == low) | (values[1:] == high))).mean() > _MOST_CLIPPED:
        return "saturated"
    if repeated.mean() > _MOST_FLAT:
        # Coarse steps at a high rate repeat values too, but never for long.
        lengths = np.diff(runs_of(repeated))
        if lengths[lengths > 100].sum() > _MOST_FLAT * len(values):
            return "flat"
    return ""
