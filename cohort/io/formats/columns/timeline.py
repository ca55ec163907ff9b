"""Where each row lies in an evenly sampled signal. Rows keep their order and their values."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from cohort.errors import DataError
from cohort.io.formats.columns.dropouts import Counts, find_dropouts
from cohort.io.formats.columns.rate import USUAL_RATES, settled_rate, stated_rate
from cohort.io.formats.columns.sheet import Column, Sheet
from cohort.io.formats.columns.stamps import WITHOUT_STAMPS, Floats, seconds_per_unit, usual_step
from cohort.io.settings import ReadOptions
from cohort.methods.body.clocks import RESET
from cohort.notes import warning
from cohort.wording import counted

_LONGEST_GAP = 3600.0  # seconds; a longer pause is a join, and is not filled
_FEWEST_ROWS = 16  # between two jumps of the clock
_ROUNDING = 5e-4  # seconds; stamps in whole milliseconds scatter by less
_LEAST_SETBACK = 0.1  # seconds
_ROUGHLY = 0.25  # how far bunches can throw off a rate that is taken over a few seconds
_LONGEST_EPOCH = 20.0  # seconds, for a single one


@dataclass(frozen=True)
class Timeline:
    sfreq: float
    positions: Counts
    """The sample of each row."""
    joins: list[int] = field(default_factory=list)
    """The rows that do not continue the one before."""
    seconds_per_stamp: float = 1.0
    epochs: tuple[int, float] | None = None
    """Their number and their first time, if the rows are epochs end to end."""


def make_timeline(sheet: Sheet, stamps: Floats | None, options: ReadOptions) -> Timeline:
    """``stamps`` are the time column's values, if there is one."""
    lost = _lost_by_counter(sheet)
    if stamps is not None:
        known = stamps[np.isfinite(stamps)]
        if len(known) >= 2 and known.min() != known.max():
            column = sheet.with_role("time")[0]
            epochs = _as_epochs(sheet, column, stamps, options)
            return epochs or _by_stamps(sheet, column, stamps, lost.clip(0), options)
        sheet.notes.append("The column of times stands still, and is not used.")
    sfreq = stated_rate(sheet.sfreq, options, sheet.notes)
    joins = np.flatnonzero(lost < 0).tolist()
    if sheet.lines is not None:
        resumed = np.searchsorted(sheet.lines, sheet.restarts)
        joins += resumed[resumed < sheet.n_rows].tolist()
    return Timeline(sfreq, _positions(lost.clip(0)), joins)


def _positions(lost: Counts) -> Counts:
    return np.cumsum(lost + 1) - 1


def _lost_by_counter(sheet: Sheet) -> Counts:
    """The samples that a counter skips before each row; negative where it starts anew."""
    lost = np.zeros(sheet.n_rows, dtype=np.int64)
    for column in sheet.with_role("counter"):
        counts = sheet.numbers(column).astype(float)
        steps = np.diff(counts)
        if not (len(steps) and np.isfinite(counts).all()):
            continue
        step = np.median(steps)
        if step < 1 or np.mean(steps == step) < 0.9:
            continue
        # A device's counter wraps at one value, and more than once or at a power of two.
        cycle = np.ptp(counts) + step
        n_wraps = np.sum(steps == step - cycle)
        if n_wraps > 1 or np.log2(cycle) % 1 == 0:
            steps %= cycle
        lost[1:] = np.rint(np.where(steps == 0, 0, steps / step - 1))
        if lost.any():
            break
    return lost


def _as_epochs(
    sheet: Sheet, column: Column, stamps: Floats, options: ReadOptions
) -> Timeline | None:
    """Epochs repeat one axis of time; a single one is known by starting before zero."""
    restarts = np.flatnonzero(stamps == stamps[0])
    length = len(stamps)
    if len(restarts) > 1:
        length = int(restarts[1])
    axis = stamps[:length]
    if length < 3 or len(stamps) % length or not (stamps.reshape(-1, length) == axis).all():
        return None
    step = (axis[-1] - axis[0]) / (length - 1)
    is_single = len(restarts) == 1
    if np.abs(np.diff(axis) - step).max() >= step / 2 or (is_single and not axis[0] < 0 < axis[-1]):
        return None
    size = seconds_per_unit(column, axis, step, options.sfreq or sheet.sfreq, sheet.notes)
    if is_single and length * step * size > _LONGEST_EPOCH:
        return None
    rounding = np.ptp(np.diff(axis)) / (length * step)
    sfreq = settled_rate(1 / (step * size), rounding, sheet.sfreq, options)
    tmin = round(axis[0] * size * sfreq) / sfreq
    return Timeline(sfreq, np.arange(len(stamps)), epochs=(len(restarts), tmin))


def _by_stamps(
    sheet: Sheet, column: Column, stamps: Floats, lost: Counts, options: ReadOptions
) -> Timeline:
    stamps = _filled(stamps)
    step = usual_step(stamps, np.arange(len(stamps)))
    if not step > 0:
        raise DataError(
            f"the times in {column.name!r} do not rise from row to row. If the rows were sorted, "
            f"export the file again. {WITHOUT_STAMPS}"
        )
    size = seconds_per_unit(column, stamps, step, options.sfreq or sheet.sfreq, sheet.notes)
    seconds = _without_strays((stamps - stamps[0]) * size, step * size)
    pauses = np.diff(seconds, prepend=seconds[0])
    # A counter that claims a loss for which there was no time has merely stumbled.
    bunching = np.quantile(pauses, 0.995)
    lost = np.where(lost * step * size > 1.1 * pauses + bunching, 0, lost)
    period = usual_step(seconds, _positions(lost))
    joins = _clock_jumps(sheet, column, pauses)
    lost[joins] = 0
    # What the counter has shown is taken out, so that the stamps need to reveal only the rest.
    seconds = _without_setbacks(seconds - np.cumsum(lost) * period, period)
    stated = options.sfreq or sheet.sfreq
    if stated and abs(stated * period - 1) < _ROUGHLY:
        seconds = _by_packet(seconds, period)
    parts = [slice(*edges) for edges in pairwise([0, *joins, len(seconds)])]
    parts.sort(key=lambda part: part.start - part.stop)  # the longest first: it gives the rate
    likely_rates: tuple[float, ...] = sheet.possible_rates or USUAL_RATES
    if stated:
        likely_rates = (stated,)
    fits = []
    for part in parts:
        if part is parts[0] or part.stop - part.start >= _FEWEST_ROWS:
            fits.append(find_dropouts(seconds[part], period, likely_rates))
            lost[part] += fits[-1].lost
    measured, jitter = fits[0].rate, fits[0].jitter
    if sheet.possible_rates and not sheet.sfreq:
        sheet.sfreq = min(sheet.possible_rates, key=lambda rate: abs(rate - measured))
    duration = (parts[0].stop - parts[0].start) / measured
    sfreq = settled_rate(measured, jitter / duration, sheet.sfreq, options)
    _tell_rate(sheet, sfreq, measured, jitter, options)
    if not (stated or sheet.sfreq) and sfreq * period > 2:
        sheet.notes.append(
            warning(
                f"At {sfreq:g} Hz most of the time is dropouts. If the rows only arrived in "
                f"bunches, the rate is about {1 / period:.3g} Hz. Set `sfreq` to the device's rate."
            )
        )
    return Timeline(sfreq, _positions(lost), joins, size)


def _filled(stamps: Floats) -> Floats:
    """Some programs stamp only the first row of each packet."""
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) == len(stamps):
        return stamps
    rows = np.arange(len(stamps))
    beyond = rows - rows.clip(known[0], known[-1])
    return np.interp(rows, known, stamps[known]) + beyond * usual_step(stamps[known], known)


def _without_strays(seconds: Floats, period: float) -> Floats:
    """A lone stamp far from its neighbours is a slip of the pen, not two jumps of the clock."""
    neighbours = median_filter(seconds, 5, mode="mirror")
    is_stray = np.abs(seconds - neighbours) > RESET + 2 * period
    if is_stray.sum() > len(seconds) / 100:
        return seconds
    return _filled(np.where(is_stray, np.nan, seconds))


def _without_setbacks(seconds: Floats, period: float) -> Floats:
    """A clock that is set back a little, and stays so, would pass for a higher rate."""
    steps = np.diff(seconds)
    rows = np.flatnonzero((steps < -_LEAST_SETBACK) & (steps >= -RESET)) + 1
    reach = max(_FEWEST_ROWS, round(2 / period))
    if len(rows) * reach > len(seconds):  # then they are jitter
        return seconds
    seconds = seconds.copy()
    for row in map(int, rows):
        first = max(0, row - reach)
        around = seconds[first : row + reach]
        delay = around - period * np.arange(len(around))
        setback = np.median(delay[: row - first]) - np.median(delay[row - first :])
        if _LEAST_SETBACK < setback < -2 * steps[row - 1]:
            seconds[row:] += setback
    return seconds


def _by_packet(seconds: Floats, period: float) -> Floats:
    """Give the rows of a bunch one stamp. Stamped as they are unpacked, they show a false rate."""
    is_first = np.abs(np.diff(seconds, prepend=-np.inf)) > period / 2
    if is_first.mean() > 0.5:
        return seconds
    return seconds[is_first][np.cumsum(is_first) - 1]


def _clock_jumps(sheet: Sheet, column: Column, pauses: Floats) -> list[int]:
    jumps = np.flatnonzero((pauses < -RESET) | (pauses > _LONGEST_GAP)).tolist()
    if not jumps:
        return []
    first = f"first by {pauses[jumps[0]]:+.4g} s at {sheet.place(jumps[0])}"
    if len(jumps) * _FEWEST_ROWS > len(pauses):
        raise DataError(
            f"the times in {column.name!r} jump {len(jumps):,} times, {first}. If the rows were "
            f"sorted, export the file again. {WITHOUT_STAMPS}"
        )
    sheet.notes.append(
        warning(
            f"The times in {column.name!r} jump {counted(len(jumps), 'time')}, {first}. The rows "
            "are kept in their order, with a join at each jump. Check that the file is one "
            'recording; time_column = "none" ignores the times.'
        )
    )
    return jumps


def _tell_rate(
    sheet: Sheet, sfreq: float, measured: float, jitter: float, options: ReadOptions
) -> None:
    if options.sfreq or sheet.sfreq:
        if abs(measured / sfreq - 1) > 1e-3:
            sheet.notes.append(
                f"The time stamps show {measured:.5g} Hz; the stated {sfreq:g} Hz are used."
            )
    elif sfreq in USUAL_RATES or jitter < _ROUNDING:
        sheet.notes.append(f"The rate of {sfreq:g} Hz is taken from the time stamps.")
    else:
        sheet.notes.append(
            warning(
                f"The uneven time stamps show an unusual rate, {sfreq:g} Hz, which is used. If the "
                "device has another, samples were lost unnoticed: set `sfreq` to it."
            )
        )
    drift = abs(measured / sfreq - 1) * sheet.n_rows / sfreq
    if options.event_table and drift > max(0.01, 1 / sfreq):
        sheet.notes.append(
            warning(
                f"By its time stamps the file has {measured:.7g} Hz, not {sfreq:g} Hz. If the "
                "onsets in `event_table` are seconds on that clock, the last are "
                f"{drift * 1000:.0f} ms off: set sfreq = {measured:.7g}, or give them as samples."
            )
        )
