"""Hold a table's onsets against the recording: its length, its markers, the table's samples."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError, listed
from cohort.io.events.marks import without_marks
from cohort.io.events.pairing import Pairing, Times, best_pairing, pair, pairings
from cohort.io.events.samples import exact_onsets, last_digits
from cohort.io.events.tables import EventTable, seconds_per
from cohort.io.run import Run
from cohort.io.settings import EventOptions, ReadOptions
from cohort.notes import warning
from cohort.schema import to_samples

_FEWEST = 5
"""Fewer events show no pattern."""
_JITTER = 0.02
"""Seconds by which a log and a marker of the same event may differ."""
_DELAY = 0.1
"""Seconds by which a table may well have been corrected for a screen's or a sound's delay."""
_MOST, _SOME = 0.8, 0.3
"""Shares of the shorter series that are paired."""
_RIVAL = 0.6
"""A second pairing with this share of the best one's pairs leaves the matter open."""
_COMMON_RATES = (128, 200, 250, 256, 500, 512, 1000, 1024, 2000, 2048, 5000)
_AS_IT_IS = "event_offset = 0 takes the table as it is."


def on_recording_clock(
    table: EventTable, markers: pd.DataFrame, run: Run, options: ReadOptions
) -> pd.DataFrame:
    """The table's events in seconds from the first sample. ``markers`` are the file's own."""
    # BrainVision's amplifiers report on their clock at a steady pace.
    marked = _times(markers[~markers["label"].str.startswith("SyncStatus/")])
    events = table.events(table.unit)
    if options.event_unit is None:
        events["onset"] = exact_onsets(table, marked, run)
    if isinstance(options.event_offset, float):
        events["onset"] += options.event_offset
    elif min(len(marked), len(_times(events))) >= _FEWEST:
        if (paired := _by_markers(table, events, marked, run, options)) is not None:
            return paired
    elif options.event_offset == "markers":
        raise DataError(
            f"{table.name} cannot be moved onto the recording's {len(marked)} markers: both need "
            f"at least {_FEWEST} events. Give `event_offset` in seconds."
        )
    else:
        _warn_of_a_steady_lag(table, _times(events), marked, run)
    _check_extent(table, events, run, options)
    return events


def lie_outside(onsets: pd.Series, run: Run) -> pd.Series:
    """Which onsets are before the first sample or after the last."""
    timed = np.isfinite(onsets)
    if "epoched" in run.attrs:
        # Epochs need not hold their own time zero.
        tmin, tmax = run.attrs["epoched"]
        return timed & ~onsets.between(min(0, -tmin) - 1e-9, run.duration + max(0, -tmax))
    samples = onset_samples(onsets, run)
    return timed & ((samples < 0) | (samples >= run.n_samples))


def onset_samples(onsets: pd.Series, run: Run) -> NDArray[np.int64]:
    """The sample of each onset; 0 where it has none."""
    return to_samples(onsets.where(np.isfinite(onsets), 0).clip(-1e9, 1e9), run.sfreq)


def warn_of_markers_outside(run: Run) -> None:
    outside = lie_outside(run.events["onset"], run)
    if outside.sum() >= 2 and outside.mean() > 0.25:
        run.notes.append(
            warning(
                f"{outside.sum():,} of the file's {len(outside):,} markers lie outside its "
                f"{run.duration:g} s. The signal was cut short, or the markers count on another "
                "clock or at another rate, and then the others are misplaced too. If so, give the "
                "right ones in an `event_table`."
            )
        )


def _times(events: pd.DataFrame) -> Times:
    onsets = without_marks(events)["onset"].to_numpy(float)
    return np.unique(onsets[np.isfinite(onsets)])


def _warn_of_a_steady_lag(table: EventTable, onsets: Times, markers: Times, run: Run) -> None:
    """A few events, as of blocks, are too few to be moved, but can show that they should be."""
    if not len(onsets) == len(markers) >= 2:
        return
    lag = float(np.median(markers - onsets))
    if abs(lag) > _DELAY and np.ptp(markers - onsets) <= _DELAY:
        run.notes.append(
            warning(
                f"The {len(onsets)} events in {table.name} are all {abs(lag):.3f} s off the "
                f"recording's markers, as on another clock. event_offset = {lag:.3f} moves them "
                f"onto these; {_AS_IT_IS}"
            )
        )


def _by_markers(
    table: EventTable, events: pd.DataFrame, markers: Times, run: Run, options: EventOptions
) -> pd.DataFrame | None:
    """The events, where the markers vouch for them or show their true place."""
    onsets = _times(events)
    jitter = max(_JITTER, 1.5 / run.sfreq)
    digit = float(last_digits(onsets).min())
    is_coarse = jitter < digit < np.median(np.diff(onsets)) / 2
    best = best_pairing(onsets, markers, jitter)
    if is_coarse and not _pairs_most(best, onsets, markers):
        rounded = pair(onsets, markers, digit / 2 + 1 / run.sfreq)
        if len(rounded) == len(onsets) and len(markers) * digit < np.ptp(markers) / 2:
            run.notes.append(
                f"The onsets in {table.name} are rounded to {digit:g} s, so the times of the "
                "recording's markers are used."
            )
            return _moved(events, rounded)

    as_given = pair(onsets, markers, _DELAY)
    fits_in_part = any(_meet_often(onsets, markers, within) for within in (jitter, _DELAY))
    is_unit_sure = fits_in_part or _pairs_most(best, onsets, markers) or options.event_unit
    if not is_unit_sure and (found := _in_another_unit(table, markers, jitter, run)):
        events, best = found
        onsets = _times(events)
    if _pairs_most(best, onsets, markers):
        # One pair more can be chance, as where each series has one event that the other lacks.
        is_no_better = len(best) <= len(as_given) + 1 and abs(best.shift) > _DELAY
        if is_no_better and len(best) < max(len(onsets), len(markers)):
            return events
        return _by_pairing(table, events, markers, best, jitter, run, options)
    if options.event_offset == "markers":
        raise DataError(
            f"{table.name} fits the recording's markers at no offset: at most {len(best)} of its "
            f"{len(onsets)} events meet one. Check `event_table`, or give `event_offset` in "
            "seconds."
        )
    if fits_in_part and len(as_given) >= _RIVAL * len(best):
        _warn_of_a_jump(table, onsets, markers, as_given, jitter, run)
        return events
    is_alike_in_number = 0.5 <= len(onsets) / len(markers) <= 2
    fewer = min(len(onsets), len(markers))
    is_related = is_alike_in_number or len(best) >= max(2 * _FEWEST, _SOME * fewer)
    if len(onsets) == len(markers) or (is_related and fewer >= 2 * _FEWEST):
        run.notes.append(
            warning(
                f"Only {len(as_given)} of the {len(onsets)} events in {table.name} lie on one of "
                f"the recording's {len(markers)} markers, and no offset mends that. The table may "
                f"belong to another recording, or its clock jumped. Check it; {_AS_IT_IS}"
            )
        )
    return None


def _pairs_most(pairing: Pairing, onsets: Times, markers: Times) -> bool:
    return len(pairing) >= max(_FEWEST, _MOST * min(len(onsets), len(markers)))


def _meet_often(onsets: Times, markers: Times, within: float) -> bool:
    """Whether far more events lie this close to a marker than chance would put there."""
    fewer = min(len(onsets), len(markers))
    by_chance = len(onsets) * len(markers) * 2 * within / max(np.ptp(onsets), np.ptp(markers))
    needed = max(_FEWEST, _SOME * fewer, 3 * by_chance)
    return len(pair(onsets, markers, within)) >= min(_MOST * fewer, needed)


def _moved(events: pd.DataFrame, pairing: Pairing) -> pd.DataFrame:
    return events.assign(onset=pairing.moved(events["onset"].to_numpy(float)))


def _in_another_unit(
    table: EventTable, markers: Times, jitter: float, run: Run
) -> tuple[pd.DataFrame, Pairing] | None:
    """The events in the unit in which they fit the markers, if there is one."""
    units = {1.0: "seconds", 1e-3: "milliseconds", 1e-4: "tenths of a millisecond"}
    units |= {1e-6: "microseconds"}
    for rate in (run.sfreq, *_COMMON_RATES):
        units.setdefault(1 / rate, f"samples at {rate:g} Hz")
    numbers = _times(table.rows)
    fitting = {}
    for unit in units:
        if unit != table.unit and 0.05 < unit * np.ptp(numbers) / np.ptp(markers) < 4:
            pairing = best_pairing(numbers * unit, markers, jitter)
            if _pairs_most(pairing, numbers, markers):
                fitting[unit] = pairing
    if not fitting:
        return None
    unit = min(fitting, key=lambda unit: (-len(fitting[unit]), abs(fitting[unit].slope - 1)))
    # Evenly spaced events fit in many units, if any offset is allowed.
    is_shifted = abs(fitting[unit].shift) > _DELAY
    if is_shifted and _rivals(fitting[unit], numbers * unit, markers, jitter):
        return None
    run.notes.append(
        f"The column {table.column} of {table.name} holds {units[unit]}, as the recording's "
        "markers show, and is read so."
    )
    return table.events(unit), fitting[unit]


def _rivals(best: Pairing, onsets: Times, markers: Times, jitter: float) -> list[Pairing]:
    """Other pairings that are nearly as good. Their shifts count from the best one."""
    others = pairings(best.slope * onsets + best.intercept, markers, jitter)
    return [
        other
        for other in others
        if abs(other.shift) > 2 * jitter and len(other) >= _RIVAL * len(best)
    ]


def _by_pairing(
    table: EventTable,
    events: pd.DataFrame,
    markers: Times,
    best: Pairing,
    jitter: float,
    run: Run,
    options: EventOptions,
) -> pd.DataFrame:
    """Decide what it means that the table fits the markers along this line."""
    onsets = _times(events)
    drifts = best.slope != 1
    distance = abs(best.shift)
    is_asked = options.event_offset == "markers"
    if not drifts and distance <= jitter and not is_asked:
        _warn_of_a_jump(table, onsets, markers, best, jitter, run)
        return events

    side = "after"
    if best.shift > 0:
        side = "before"
    finding = f"The events in {table.name} lie {distance:.3f} s {side} the recording's markers"
    if drifts:
        finding += (
            f" at first, and their clock drifts by {6e4 * abs(best.slope - 1):.3g} ms a minute"
        )
    # A table may give the stimulus where the marker gives the start of its trial.
    within_trial = distance < np.median(np.diff(best.onsets))
    fits_as_given = _pairs_most(pair(onsets, markers, jitter), onsets, markers)
    # A lag that grows from nothing is the clock's. Any other may hold a cue's or a response's time.
    only_drifts = drifts and min(distance, abs(best.intercept)) <= jitter
    if not (only_drifts or is_asked) and (within_trial or fits_as_given):
        note = (
            f'{finding}, and are left there. event_offset = "markers" moves them onto these; '
            f"{_AS_IT_IS}"
        )
        is_delay = distance <= _DELAY and not drifts
        if not is_delay:
            note = warning(note)
        run.notes.append(note)
        return events

    rivals = []
    if distance > _DELAY:
        rivals = _rivals(best, onsets, markers, jitter)
    if is_asked:
        rivals = [rival for rival in rivals if len(rival) >= len(best)]
    if rivals:
        offsets = [best.shift, *(best.shift + rival.shift for rival in rivals)]
        raise DataError(
            f"{table.name} is on another clock than the recording's markers, and several offsets "
            f"fit: {listed((f'{offset:.3f}' for offset in offsets), 4)} s, the best first. Set "
            f"`event_offset` to the right one. {_AS_IT_IS}"
        )
    note = f"{finding}. They were moved onto the markers, of which {len(best):,} meet an event."
    if distance > _DELAY and not is_asked:
        note = warning(f'{note} If that is right, set event_offset = "markers"; {_AS_IT_IS}')
    run.notes.append(note)
    _warn_of_a_jump(table, onsets, markers, best, jitter, run)
    return _moved(events, best)


def _warn_of_a_jump(
    table: EventTable, onsets: Times, markers: Times, paired: Pairing, jitter: float, run: Run
) -> None:
    """A log runs on while a recording is paused, so its start or its end fits at another offset."""
    before = onsets[onsets < paired.onsets[0]], markers[markers < paired.markers[0]]
    for own, marked in (before, _after_last_row(onsets, markers, paired)):
        if min(len(own), len(marked)) < 3:
            continue
        other = best_pairing(own, marked, jitter)
        jump = other.shift - paired.shift
        if len(other) >= max(3, _MOST * min(len(own), len(marked))) and abs(jump) > 2 * jitter:
            run.notes.append(
                warning(
                    f"The clock of {table.name} jumps: its events from {other.onsets[0]:g} to "
                    f"{other.onsets[-1]:g} s are {abs(jump):.3f} s off the recording's markers, "
                    f"as after a pause in the recording. Correct the table; {_AS_IT_IS}"
                )
            )


def _after_last_row(onsets: Times, markers: Times, paired: Pairing) -> tuple[Times, Times]:
    """Both series after the last three pairs in a row. A lone later pair may be chance."""
    if len(onsets) <= len(markers):
        places = np.searchsorted(onsets, paired.onsets)
    else:
        places = np.searchsorted(markers, paired.markers)
    rows = np.flatnonzero(places[2:] - places[:-2] == 2)
    last = -1
    if len(rows):
        last = rows[-1] + 2
    return onsets[onsets > paired.onsets[last]], markers[markers > paired.markers[last]]


def _check_extent(table: EventTable, events: pd.DataFrame, run: Run, options: ReadOptions) -> None:
    """Without markers to go by, only the recording's length can show a wrong unit or clock."""
    onsets = _times(events)
    if not len(onsets):
        return
    n_outside = int(lie_outside(pd.Series(onsets), run).sum())
    extent = f"The onsets in {table.name} run from {onsets[0]:g} to {onsets[-1]:g} s"
    extent += f", and the recording lasts {run.duration:g} s."
    other_units = []
    if options.event_unit is None:
        other_units = _units_that_fit(table, run)
    remedy = (
        "If the table is on another clock, set `event_offset` to the seconds to add, and if in "
        "another unit, `event_unit`. If the recording is only shorter, set event_offset = 0."
    )
    if other_units:
        remedy = (
            f"They would fit it with {' or '.join(other_units)}. Set the right one, or name the "
            "column for its unit: onset, onset_ms or sample."
        )
    is_squeezed = len(onsets) >= _FEWEST and np.ptp(onsets) < run.duration / 50
    if is_squeezed and other_units and np.median(np.diff(onsets)) < 0.05:
        raise DataError(f"{extent} They are too close to be trials. {remedy}")
    if n_outside > len(onsets) / 2 and onsets[-1] > 10 * run.duration:
        raise DataError(f"{extent} Most lie outside it. {remedy}")
    is_vouched_for = options.event_offset is not None or options.accept_truncated
    if n_outside >= max(2, len(onsets) / 50) and not is_vouched_for:
        run.notes.append(
            warning(f"{extent} {n_outside:,} lie outside it, so all may be misplaced. {remedy}")
        )


def _units_that_fit(table: EventTable, run: Run) -> list[str]:
    """The settings with which the table would fill a fair part of the recording."""
    last = _times(table.rows)[-1]
    return [
        f'event_unit = "{name}"'
        for name, unit in seconds_per(run.sfreq).items()
        if unit != table.unit and run.duration / 10 < last * unit < run.duration
    ]
