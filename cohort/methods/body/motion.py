"""Clean the track of a rigid body, and differentiate it."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, median_filter

from cohort.methods.body.orientation import unwrap, wrap
from cohort.methods.body.runs import all_finite, fill_missing, odd_length, runs_of
from cohort.methods.signal.filters import apply_fir, fir_kernel

Floats = NDArray[np.float64]

_JUMP_TIME = 0.02  # seconds: not even a runner's foot changes its speed and back as quickly
_LONGEST_GLITCH = 1.0  # seconds


def find_glitches(
    track: Floats, sfreq: float, max_jump: float, recorded_rate: float
) -> NDArray[np.bool_]:
    """Mark the samples of a track (axis, time) that the tracker got wrong.

    A jump is a displacement of more than ``max_jump`` beyond what the surrounding velocity
    explains. Marked are the jump, everything up to a jump back within a second, and frozen values
    that lead up to a jump. ``recorded_rate`` is the tracker's: interpolation has spread each jump
    over one of its intervals.
    """
    wrong = np.zeros(track.shape[1], dtype=bool)
    duration = max(_JUMP_TIME, 2 / min(recorded_rate, sfreq))
    margin, window = round(duration * sfreq), odd_length(3 * duration, sfreq)
    for first, last in runs_of(all_finite(track)):
        steps = np.diff(track[:, first:last])
        if steps.shape[1] < window:
            continue
        jumps = np.zeros(last - first, dtype=bool)
        for axis in steps:
            excess = axis - median_filter(axis, window, mode="mirror")
            jumps |= _jumps(excess, sfreq, max_jump, duration)
        if not jumps.any():
            continue
        jumps = binary_dilation(jumps, iterations=margin)
        for start, stop in runs_of((steps == 0).all(axis=0)):
            jumps[start:stop] |= jumps[stop]
        wrong[first:last] = jumps
    return wrong


def _jumps(excess: Floats, sfreq: float, max_jump: float, duration: float) -> NDArray[np.bool_]:
    """Mark the jumps in one axis's unexplained steps, and what lies between one and its return."""
    fast = max_jump / (duration * sfreq)
    runs = np.r_[runs_of(excess > fast), runs_of(excess < -fast)]
    runs = runs[np.argsort(runs[:, 0])]
    travelled = np.r_[0, np.cumsum(excess)]
    sizes = travelled[runs[:, 1]] - travelled[runs[:, 0]]
    marked = np.zeros(excess.size + 1, dtype=bool)
    away_since, away_by = 0, 0.0
    large = np.abs(sizes) > max_jump
    for (start, stop), size in zip(runs[large], sizes[large], strict=True):
        back = abs(size + away_by) < abs(size) / 2 and start - away_since < _LONGEST_GLITCH * sfreq
        if back:
            marked[away_since : stop + 1] = True
            away_by = 0.0
        else:
            marked[start : stop + 1] = True
            away_by = size
        away_since = start
    return marked


def kinematics(
    track: NDArray[np.floating],
    sfreq: float,
    *,
    angular: bool = False,
    max_jump: float = 0.05,
    recorded_rate: float = np.inf,
    max_gap: float = 0.3,
    lowpass: float | None = 8.0,
    derivative_lowpass: float | None = 24.0,
) -> tuple[Floats, NDArray[np.bool_]]:
    """Repair, low-pass and differentiate the position or the orientation of one body.

    Parameters
    ----------
    track : (axis, time) metres, or radians if ``angular``; NaN where tracking was lost
    max_jump, recorded_rate
        See `find_glitches`; in the track's unit, and in Hz.
    max_gap
        Seconds of lost tracking that are filled. Longer losses stay NaN, as do those at the ends.
    lowpass, derivative_lowpass
        Pass-band edges in Hz. A filter that the sampling rate leaves no room for is left out.

    Returns
    -------
    kinematics : (3, axis, time)
        The track, its velocity and its acceleration.
    repaired : (time,)
        Which samples were filled in.
    """
    clean = np.array(track, dtype=float)
    if angular:
        clean = np.array([unwrap(axis) for axis in track])
    lost = find_glitches(clean, sfreq, max_jump, recorded_rate) | ~all_finite(clean)
    clean[:, lost] = np.nan
    if angular:  # a glitch of half a turn may have been unwrapped into a whole one
        clean = np.array([unwrap(axis) for axis in clean])
    clean = np.array([fill_missing(axis, max_gap * sfreq) for axis in clean])

    result = np.full((3, *clean.shape), np.nan)
    smooth, smooth_derivative = _kernel(sfreq, lowpass), _kernel(sfreq, derivative_lowpass)
    for start, stop in runs_of(np.isfinite(clean[0])):
        if stop - start < 3:
            continue
        values = _filter_moving(clean[:, start:stop], smooth)
        result[0, :, start:stop] = values
        if angular:
            result[0, :, start:stop] = wrap(values)
        for order in (1, 2):
            values = _filter_moving(np.gradient(values, 1 / sfreq, axis=1), smooth_derivative)
            result[order, :, start:stop] = values
    return result, lost & np.isfinite(result[0, 0])


def _kernel(sfreq: float, edge: float | None) -> Floats:
    """A low-pass with this pass-band edge, or a kernel that changes nothing."""
    if edge is not None:
        transition = max(edge / 4, 2.0)
        cutoff = edge + transition / 2
        if cutoff < 0.45 * sfreq:
            return fir_kernel(sfreq, lowpass=cutoff)
    return fir_kernel(sfreq)


def _filter_moving(values: Floats, kernel: Floats) -> Floats:
    """Filter with the ends continued at their slope: a body does not halt where the data do."""
    reach = len(kernel) // 2
    padded = np.pad(values, ((0, 0), (reach, reach)), "reflect", reflect_type="odd")
    return apply_fir(padded, kernel)[:, reach : reach + values.shape[1]]
