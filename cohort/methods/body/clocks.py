"""From the time stamps of a stream to the times at which its samples were taken."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, minimum_filter1d
from scipy.stats import siegelslopes, trim_mean

from cohort.errors import DataError
from cohort.methods.body.runs import robust_sd

Floats = NDArray[np.float64]

RESET = 1.0
"""Seconds by which a clock must jump to count as reset."""
_WINDOW = 2.0  # seconds over which jitter averages out
_STALL = 0.25  # seconds of late delivery from which stamps are ignored
_CRYSTAL_TOLERANCE = 1e-4  # by how much a device's true rate may differ from its nominal one


def to_recorder_clock(
    stamps: Floats, measured_at: Floats, offsets: Floats, written_before: NDArray[np.intp]
) -> Floats:
    """Add the drifting offset between a stream's clock and the recorder's, across resets.

    Parameters
    ----------
    stamps : (sample,) seconds on the stream's clock
    measured_at, offsets : (measurement,) seconds
        When, on the stream's clock, each offset was measured, and its value.
    written_before : (measurement,)
        How many samples had been recorded by then. It decides only where stamps cannot.
    """
    usable = np.flatnonzero(np.isfinite(measured_at) & np.isfinite(offsets))
    if not (usable.size and stamps.size):
        return stamps.copy()
    eras = _eras(usable, measured_at, offsets)
    if max(map(len, eras)) > 2:  # a lone measurement that disagrees is damage, not a reset
        eras = _eras(np.concatenate([era for era in eras if len(era) > 1]), measured_at, offsets)
    edges = [0]
    for old, new in pairwise(eras):
        first = edges[-1]
        hint = int(written_before[new[0]]) - first
        edges.append(first + _n_before(stamps[first:], measured_at[old], measured_at[new], hint))
    corrected = stamps.copy()
    for era, (start, stop) in zip(eras, pairwise([*edges, stamps.size]), strict=True):
        corrected[start:stop] += _offset_at(stamps[start:stop], measured_at[era], offsets[era])
    return corrected


def _eras(index: NDArray[np.intp], measured_at: Floats, offsets: Floats) -> list[NDArray[np.intp]]:
    """Split the measurements ``index`` wherever the clock was reset."""
    reset = (np.abs(np.diff(offsets[index])) > RESET) | (np.diff(measured_at[index]) < -RESET)
    return np.split(index, np.flatnonzero(reset) + 1)


def _n_before(stamps: Floats, old: Floats, new: Floats, hint: int) -> int:
    """How many of the samples were stamped before the clock was reset."""
    backwards = np.flatnonzero(np.diff(stamps) < -RESET)
    rising = stamps
    if backwards.size:
        rising = stamps[: backwards[0] + 1]
    # How far each stamp lies outside the time that either era's measurements cover.
    from_old = np.abs(rising - rising.clip(old[0], old[-1]))
    from_new = np.abs(rising - rising.clip(new[0], new[-1]))
    if new[0] > old[-1]:  # the clock jumped ahead, so the eras do not overlap
        return int(np.count_nonzero(from_old <= from_new))
    if backwards.size:
        return rising.size
    # The clock went back and the stamps do not show it. Those that fit both eras go by the hint.
    later = (from_new < from_old) | ((from_new == from_old) & (np.arange(rising.size) >= hint))
    return int(np.count_nonzero(~later))


def _offset_at(stamps: Floats, measured_at: Floats, offsets: Floats) -> Floats:
    measured_at, first = np.unique(measured_at, return_index=True)
    offsets = offsets[first]
    if measured_at.size == 1:
        return np.full(stamps.size, offsets[0])
    elapsed = measured_at - measured_at[0]
    # Siegel's robust slope takes all pairs, so it gets no more than 200 measurements.
    few = slice(None, None, 1 + elapsed.size // 200)
    drift = siegelslopes(offsets[few], elapsed[few])[0]
    # Drift changes with temperature; the running median follows it and ignores slow replies.
    rest = median_filter(offsets - drift * elapsed, min(13, elapsed.size | 1), mode="mirror")
    return drift * (stamps - measured_at[0]) + np.interp(stamps, measured_at, rest)


@dataclass(frozen=True)
class Regular:
    """The sample times of a device that samples evenly."""

    times: Floats
    """Seconds, rising."""
    edges: NDArray[np.intp]
    """The first sample of each part between dropouts, then the number of samples."""
    rate: float
    """Samples per second between dropouts."""


def remove_jitter(stamps: Floats, nominal_rate: float) -> Regular:
    """Estimate sample times from stamps that carry the delays of transmission.

    A pause counts as a dropout only if the samples do not catch up afterwards. Between dropouts
    the times lie on a line, unless the stamps wander from it by more than their jitter.
    """
    require_order(stamps)
    steps = np.diff(stamps)
    period = float(np.median(steps)) if steps.size else 0.0
    pause = steps > 1.5 * period
    # Stamps without jitter: but for pauses, every step is within a quarter of the usual one.
    exact = period > 0 and np.all(pause | (np.abs(steps - period) < period / 4))
    if exact:
        period = float(steps[~pause].mean())
        # Nothing ever catches up, so every pause is a loss.
        edges = np.r_[0, np.flatnonzero(pause) + 1, stamps.size]
        trusted = np.ones(stamps.size, dtype=bool)
    else:
        period = _period(stamps, nominal_rate)
        edges, trusted = _find_dropouts(stamps, period)
    times = np.concatenate([_smooth(stamps[a:b], trusted[a:b], period) for a, b in pairwise(edges)])
    n_intervals = stamps.size - (edges.size - 1)
    elapsed = np.sum(times[edges[1:] - 1] - times[edges[:-1]])
    rate = 1 / period
    if elapsed > 0:
        rate = n_intervals / elapsed
    # The estimates of neighbouring parts may overlap by a fraction of the jitter.
    least = np.arange(times.size) * period / 100
    return Regular(np.maximum.accumulate(times - least) + least, edges, float(rate))


def require_order(stamps: Floats) -> None:
    backwards = np.flatnonzero(np.diff(stamps) < -RESET)
    if backwards.size:
        at = backwards[0]
        raise DataError(
            f"its time stamps jump back by {stamps[at] - stamps[at + 1]:.1f} s after sample "
            f"{at + 1} and no clock offset accounts for it, so later samples cannot be placed. "
            "Split the file there."
        )


def _period(stamps: Floats, nominal_rate: float) -> float:
    """Means of blocks remove the pattern of delivery, and their median step removes dropouts."""
    size = max(1, min(round(nominal_rate) or 50, stamps.size // 12))
    means = stamps[: stamps.size // size * size].reshape(-1, size).mean(axis=1)
    rough = 0.0
    if means.size > 1:
        rough = np.median(np.diff(means)) / size
    if rough <= 0:
        raise DataError("its time stamps do not advance, so its samples cannot be placed.")
    return float(rough)


def _window(period: float) -> int:
    """The samples over which jitter averages out."""
    return max(8, round(_WINDOW / period))


def _find_dropouts(stamps: Floats, period: float) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Compare the least delay before and after each pause: lost samples raise it for good.

    Returns the `Regular.edges`, and which stamps (sample,) are not part of a backlog.
    """
    window = _window(period)
    delay = stamps - stamps[0] - period * np.arange(stamps.size)
    blocks = delay[: delay.size // window * window].reshape(-1, window)
    changes = np.diff(blocks.min(axis=1))
    jitter = robust_sd(np.diff(delay))
    wander = jitter  # of the least delay from window to window, if there are enough to tell
    if changes.size >= 8:
        wander = robust_sd(changes)
    usual = np.quantile(np.diff(delay), 0.99, method="lower")  # the longest ordinary pause
    # The least delay in the window that begins at each sample.
    ahead = minimum_filter1d(delay, window, origin=-(window // 2), mode="nearest")
    edges, trusted = [0], np.ones(stamps.size, dtype=bool)
    for first in np.flatnonzero(ahead[1:] - delay[:-1] > period / 2) + 1:
        pause = delay[first] - delay[first - 1]
        before = delay[max(edges[-1], first - window) : first].min()
        after = delay[first : first + window + round(pause / period)]
        # Just before a dropout or the end, too few samples are left to find the least delay.
        few = np.count_nonzero(after < after.min() + 6 * jitter) < window / 4
        noise = wander
        if few:
            noise = max(wander, jitter)
        # The rise must be most of a sample, well above the noise, and a fair part of the pause.
        least = max(0.75 * period, 6 * noise, pause / 20)
        if after.size < window:
            least = max(least, usual)
        if min(after.min() - before, pause) > least:
            edges.append(int(first))
    # After a stall the waiting samples arrive in a rush, so their stamps are not their times.
    for first in np.flatnonzero(np.diff(delay) > max(_STALL, 4 * period)) + 1:
        backlog = round((delay[first] - delay[first - 1]) / period)
        stop = min([first + backlog + 1, *(edge for edge in edges if edge > first)])
        late = delay[first:stop] - delay[first:stop].min()
        if first not in edges:
            trusted[first:stop] &= late < period
    return np.array([*edges, stamps.size]), trusted


def _smooth(stamps: Floats, trusted: NDArray[np.bool_], period: float) -> Floats:
    """The times of one unbroken part, from the trimmed mean delay in each window."""
    index = np.arange(stamps.size)
    delay = stamps - stamps[0] - period * index
    blocks = np.array_split(index[trusted], max(1, int(trusted.sum()) // _window(period)))
    centres = np.array([np.median(block) for block in blocks])
    levels = np.array([trim_mean(delay[block], 0.2) for block in blocks])
    line = np.array([0.0, levels[0]])
    if len(blocks) > 1:
        line = np.polyfit(centres, levels, 1)
    fitted = np.polyval(line, index)
    wander = levels - np.polyval(line, centres)
    followed = fitted + np.interp(index, centres, wander)
    # The mean delay of a wireless link wanders too, but by less than its jitter.
    jitter = robust_sd((delay - followed)[trusted])
    if np.abs(wander).max() > max(period / 10, jitter, 2 * robust_sd(np.diff(wander, 2))):
        fitted = followed
    return stamps[0] + period * index + fitted


@dataclass(frozen=True)
class Grid:
    """Where the samples of a stream lie in an evenly sampled signal with room for its dropouts."""

    sfreq: float
    positions: NDArray[np.int64]
    """The index in the signal of each recorded sample."""
    times: Floats
    """The recorder's time of each recorded sample."""

    @property
    def n_samples(self) -> int:
        return int(self.positions[-1]) + 1

    @property
    def gaps(self) -> NDArray[np.int64]:
        """First and one-past-last missing sample of each dropout, shape (gap, 2)."""
        last = np.flatnonzero(np.diff(self.positions) > 1)
        return np.column_stack([self.positions[last] + 1, self.positions[last + 1]])

    def seconds_at(self, recorder_times: Floats) -> Floats:
        """Turn the recorder's times into seconds on the signal's own time axis."""
        inside = recorder_times.clip(self.times[0], self.times[-1])
        return np.interp(inside, self.times, self.positions) / self.sfreq + recorder_times - inside


def make_grid(stamps: Floats, nominal_rate: float) -> Grid:
    """Lay out a stream without changing a sample.

    The nominal rate is kept if the measured one is within 100 parts per million of it, or if the
    two differ by less than a sample over the whole recording.
    """
    regular = remove_jitter(stamps, nominal_rate)
    error = abs(nominal_rate / regular.rate - 1)
    close = error <= _CRYSTAL_TOLERANCE or (error * stamps.size < 1 and error < 0.01)
    sfreq = nominal_rate
    if not close:
        sfreq = float(f"{regular.rate:.7g}")
    steps = np.ones(stamps.size, dtype=np.int64)
    resumed = regular.edges[1:-1]
    pauses = regular.times[resumed] - regular.times[resumed - 1]
    steps[resumed] = np.rint(pauses * regular.rate).clip(1, 2**40)
    return Grid(sfreq, np.cumsum(steps) - 1, regular.times)


def stamps_are_jittered(stamps: Floats, values: NDArray[np.floating]) -> bool:
    """Whether uneven stamps stem from transmission and not from uneven sampling.

    They do if they bunch or run backwards, or if a sample of ``values`` (channel, sample) is
    better predicted from its neighbours by taking it as midway between them than by its stamp.
    """
    steps = np.diff(stamps)
    if steps.size < 16:
        return False
    bunched = steps <= np.quantile(steps, 0.95) / 20
    if np.mean(bunched) > 0.01:
        return True
    at = np.flatnonzero((steps[:-1] > 0) & (steps[1:] > 0))
    at = at[:: 1 + at.size // 20_000]
    before, middle, after = (values[:, at + shift].astype(float) for shift in range(3))
    weight = steps[at] / (steps[at] + steps[at + 1])
    even = np.abs(middle - (before + after) / 2)
    stamped = np.abs(middle - before - weight * (after - before))
    # Each sample votes between -1 and 1, so that neither large values nor units decide.
    votes = np.nan_to_num((stamped - even) / (stamped + even + np.finfo(float).tiny))
    return bool(votes.sum() > 0)
