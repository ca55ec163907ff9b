"""The four events of the gait cycle, and the measures of each stride."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, percentile_filter

from cohort.methods.body.movements import detect_movements
from cohort.methods.body.runs import finite_stretches, odd_length, runs_of
from cohort.methods.signal.windows import Stretches

Floats = NDArray[np.float64]

EVENTS = ("movement_start", "toe_off", "heel_strike", "movement_stop")
MEASURES = {
    "stride_time": "s",
    "stride_length": "m",
    "speed": "m/s",
    "cadence": "Hz",
    "stance_time": "s",
    "swing_time": "s",
    "double_support": "s",
}

_FLOOR_WINDOW = 2.0  # seconds: longer than any swing
_FLOOR_PERCENTILE = 20  # not the minimum: heels and toes dip as they roll
_ON_FLOOR = 0.03  # metres
_BELT = 0.08  # metres per second, slower than any treadmill
_BODY_SMOOTHING = 0.35  # seconds, the SD of a Gaussian that removes the rhythm of the steps
_SEARCH = 0.6  # seconds by which a swing may reach beyond the foot's lift
_FOOT_FLAT = np.array([0.25, 0.5])  # shares of the stance between which the whole sole is down
_SHORTEST_PHASE = 0.1  # seconds, of a swing or a stance
_LEAST_ADVANCE = 0.03  # metres that a swing carries the foot past the body


@dataclass(frozen=True)
class Foot:
    events: NDArray[np.intp]
    """Samples, shape (swing, 4), in the order of `EVENTS`."""
    lift: Floats
    """Metres above the foot's resting height."""
    forward_velocity: Floats
    """Metres per second relative to the body; NaN away from swings."""


def floor_shares(feet: Floats) -> Floats:
    """For each axis, the share of the time that either foot spends at the lowest level of both.

    Along the vertical it is about a half, since the feet (foot, xyz, time) stand on one floor.
    """
    tracked = feet[:, :, np.isfinite(feet).all(axis=(0, 1))]
    if not tracked.size:
        return np.zeros(3)
    floor = np.quantile(tracked, 0.05, axis=(0, 2), keepdims=True)
    return np.mean(tracked < floor + _ON_FLOOR, axis=2).min(axis=0)


def body_velocity(
    feet: Floats, sfreq: float, stretches: Stretches = None, trunk: Floats | None = None
) -> Floats:
    """The velocity of the body (xy, time), from feet (foot, xyz, time) or a trunk (xyz, time).

    Without a trunk, or where it is missing, it is that of the feet, smoothed: zero on a treadmill
    and the walking speed over ground.
    """
    middle = feet[:, :2].mean(axis=0)
    velocity = np.full(middle.shape, np.nan)
    for start, stop in finite_stretches(middle, stretches):
        if stop - start > 1:
            steps = np.gradient(middle[:, start:stop], axis=1)
            velocity[:, start:stop] = gaussian_filter1d(steps, _BODY_SMOOTHING * sfreq, axis=1)
    if trunk is not None:
        for start, stop in finite_stretches(trunk[:2], stretches):
            if stop - start > 1:
                velocity[:, start:stop] = np.gradient(trunk[:2, start:stop], axis=1)
    return velocity * sfreq


def detect_gait(
    foot: Floats,
    body_velocity: Floats,
    sfreq: float,
    stretches: Stretches = None,
    *,
    quantile: float = 0.5,
    fraction: float = 0.05,
    min_lift: float = 0.01,
) -> Foot:
    """Find each swing of one foot.

    The movement starts and stops with the foot's lift. Toe-off and heel strike are where the foot
    begins and ceases to move forward relative to the body. Forward is found anew for each swing,
    so the path may turn.

    Parameters
    ----------
    foot : (xyz, time) metres, z up
    body_velocity : (xy, time) metres per second
    quantile, fraction, min_lift
        The thresholds of `detect_movements` on the lift, the last in metres.
    """
    tracked = finite_stretches(np.r_[foot, body_velocity], stretches)
    parts = [(a, b) for a, b in tracked if b > a + 2]
    lift = np.full(foot.shape[1], np.nan)
    for a, b in parts:
        floor = percentile_filter(foot[2, a:b], _FLOOR_PERCENTILE, odd_length(_FLOOR_WINDOW, sfreq))
        lift[a:b] = (foot[2, a:b] - floor).clip(0)
    movements, _ = detect_movements(
        lift, sfreq, parts, quantile=quantile, fraction=fraction, buffer=1.0, min_height=min_lift
    )
    swings: list[_Swing] = []
    reach = round(_SEARCH * sfreq)
    for a, b in parts:
        velocity = np.gradient(foot[:2, a:b], axis=1) * sfreq - body_velocity[:, a:b]
        for start, stop in movements[(movements[:, 0] >= a) & (movements[:, 0] < b)]:
            low, high = max(a, start - reach), min(b, stop + 1 + reach)
            lifted = velocity[:, start - a : stop + 1 - a]
            # The line of travel is the first principal axis of the lifted foot's velocity.
            axis = np.linalg.eigh(lifted @ lifted.T)[1][:, -1]
            along = axis @ velocity[:, low - a : high - a]
            swings += _candidates(along, lift[low:high], low, (start, stop), sfreq)

    events, forward = _forward_swings(swings, lift.size, sfreq)
    return Foot(events, lift, forward)


@dataclass(frozen=True)
class _Swing:
    events: tuple[int, int, int, int]
    height: float
    forward: Floats
    offset: int
    """The sample at which ``forward`` begins."""


def _forward_swings(
    swings: list[_Swing], n_samples: int, sfreq: float
) -> tuple[NDArray[np.intp], Floats]:
    """The events (swing, 4) of the candidates that go forward, and the velocity (time,) in them.

    The foot goes to and fro, and forward is the way it goes while it is higher. Speed would not
    tell, because a runner's stance is the faster phase.
    """
    forward = np.full(n_samples, np.nan)
    owner = np.full(n_samples, -1)  # the accepted swing that each sample belongs to
    events: list[list[int]] = []
    reach = round(_SEARCH * sfreq)
    clearance = round(_SHORTEST_PHASE * sfreq)
    for swing in sorted(swings, key=lambda swing: -swing.height):
        start, toe_off, strike, stop = swing.events
        same = owner[(toe_off + strike) // 2]
        if same >= 0:  # a toe rises twice in one swing
            events[same][0] = min(events[same][0], start)
            events[same][3] = max(events[same][3], stop)
        elif owner[max(toe_off - clearance, 0) : strike + clearance].max() < 0:
            owner[toe_off:strike] = len(events)
            events.append(list(swing.events))
            first = max(toe_off - reach, swing.offset)
            shown = swing.forward[first - swing.offset :]
            forward[first : first + shown.size] = shown

    found = np.array(sorted(events, key=lambda row: row[1]), dtype=np.intp).reshape(-1, 4)
    # Where the foot never came quite to rest, its movements are parted in mid-stance.
    starts, toe_offs, strikes, stops = found.T  # views, through which `found` is changed
    middle = (strikes[:-1] + toe_offs[1:]) // 2
    unparted = stops[:-1] >= starts[1:]
    stops[:-1][unparted] = middle[unparted]
    starts[1:][unparted] = middle[unparted] + 1
    return found, forward


def _candidates(
    along: Floats, lift: Floats, offset: int, movement: tuple[int, int], sfreq: float
) -> list[_Swing]:
    """The runs in either direction that a movement touches.

    ``along`` is the velocity on the line of travel. It and ``lift`` begin at sample ``offset``.
    """
    start, stop = movement
    found = []
    for forward in (along, -along):
        for first, last in runs_of(forward > 0):
            whole = 0 < first <= stop - offset and start - offset < last < along.size
            far = forward[first:last].sum() / sfreq >= _LEAST_ADVANCE
            if whole and far and last - first >= _SHORTEST_PHASE * sfreq:
                # The samples nearest to the zero crossings.
                toe_off = offset + first - (-forward[first - 1] < forward[first])
                strike = offset + last - (forward[last - 1] < -forward[last])
                events = min(start, toe_off), toe_off, strike, max(stop, strike)
                found.append(_Swing(events, float(np.median(lift[first:last])), forward, offset))
    return found


def stride_measures(
    foot: Floats,
    own: NDArray[np.intp],
    other: NDArray[np.intp],
    sfreq: float,
    stretches: Stretches = None,
    max_stride_time: float = 2.5,
) -> tuple[NDArray[np.intp], dict[str, Floats]]:
    """Measure the strides of one foot, from heel strike to heel strike.

    A stride counts if it is tracked throughout, lasts at most ``max_stride_time`` seconds and
    holds exactly one heel strike of the other foot. Its length is taken relative to the ground
    under the standing foot, so a treadmill's belt speed need not be known.

    Parameters
    ----------
    foot : (xyz, time) metres
    own, other : (swing, 4)
        The events of this foot and of the other.

    Returns
    -------
    onsets : (stride,) samples
    measures : each of `MEASURES`, (stride,)
    """
    parts = finite_stretches(foot, stretches)
    onsets, rows = [], []
    for strike, (toe_off, next_strike) in zip(own[:-1, 2], own[1:, 1:3], strict=True):
        between = other[(other[:, 2] > strike) & (other[:, 2] < next_strike)]
        duration = (next_strike - strike) / sfreq
        whole = any(start <= strike and next_strike < stop for start, stop in parts)
        if len(between) != 1 or duration > max_stride_time or not whole or toe_off - strike < 3:
            continue
        # The velocity of the ground is that of the foot while it stands flat.
        flat, rise = (strike + (toe_off - strike) * _FOOT_FLAT).astype(int)
        ground = np.median(np.diff(foot[:2, flat : rise + 2]), axis=1) * sfreq
        if np.linalg.norm(ground) <= _BELT:
            ground[:] = 0
        length = np.linalg.norm(foot[:2, next_strike] - foot[:2, strike] - ground * duration)
        # Both feet are down until the other's toe-off, and again from its heel strike.
        _, other_toe_off, other_strike, _ = between[0]
        both_down = max(other_toe_off - strike, 0) + max(toe_off - other_strike, 0)
        phases = np.array([toe_off - strike, next_strike - toe_off, both_down]) / sfreq
        cadence = 2 / duration  # a stride is two steps
        onsets.append(strike)
        rows.append([duration, length, length / duration, cadence, *phases])
    columns = np.array(rows, dtype=float).reshape(-1, len(MEASURES)).T
    return np.array(onsets, dtype=np.intp), dict(zip(MEASURES, columns, strict=True))
