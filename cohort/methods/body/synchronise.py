"""Bring a stream with its own sample times onto the samples of the EEG."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline, PchipInterpolator

from cohort.methods.body.orientation import continuous_quaternions, unwrap, wrap
from cohort.methods.body.runs import runs_of
from cohort.methods.signal.filters import apply_fir, fir_kernel, resample

Floats = NDArray[np.float64]
Method = Literal["pchip", "filter"]

_OVERSAMPLING = 4  # after which a cubic spline is as good as band-limited interpolation
_SLACK = 1e-6  # seconds; rounding must not cost a stream its first or last sample


def synchronise(
    values: NDArray[np.floating],
    times: Floats,
    new_times: Floats,
    sfreq: float,
    method: Method = "pchip",
    max_gap: float = 0.1,
    angles: Sequence[int] = (),
    quaternions: Sequence[Sequence[int]] = (),
) -> tuple[Floats, NDArray[np.bool_]]:
    """Interpolate a stream at new times.

    Parameters
    ----------
    values : (channel, sample)
        NaN where a value is missing. It stays missing.
    times : (sample,) seconds, strictly rising
    new_times : (time,) seconds, rising, ``1 / sfreq`` apart
    method
        ``pchip`` follows uneven samples, and low-passes a faster stream first.
        ``filter`` is band-limited, and takes the samples between pauses as evenly spaced.
    max_gap
        Seconds without a sample, and at least three usual intervals, that are a dropout.
    angles, quaternions
        Rows in radians, and groups of four rows: neither may be interpolated across its seam.

    Returns
    -------
    data : (channel, time)
    present : (time,)
        False before and after the stream and in its dropouts, where ``data`` is NaN.
    """
    data = np.full((len(values), new_times.size), np.nan)
    present = np.zeros(new_times.size, dtype=bool)
    if times.size < 2:
        return data, present
    steps = np.diff(times)
    usual_step = np.median(steps)
    longest = max(max_gap, 3 * usual_step)
    if method == "filter":
        longest = 1.5 * usual_step  # one lost sample already breaks the even spacing
    pauses = np.flatnonzero(steps > longest) + 1
    rows = {row: values[row] for row in range(len(values))}
    rows |= {row: unwrap(values[row]) for row in angles}
    for group in quaternions:
        rows |= dict(zip(group, continuous_quaternions(values[list(group)]), strict=True))

    for first, last in zip(np.r_[0, pauses], np.r_[pauses, times.size], strict=True):
        present[_covered(new_times, times[first:last])] = True
        for row, series in rows.items():
            for start, stop in runs_of(np.isfinite(series[first:last])) + first:
                known, where = times[start:stop], _covered(new_times, times[start:stop])
                data[row, where] = _interpolate(
                    series[start:stop].astype(float), known, new_times[where], sfreq, method
                )
    for row in angles:
        data[row] = wrap(data[row])
    for group in quaternions:
        data[list(group)] /= np.linalg.norm(data[list(group)], axis=0)
    return data, present


def _covered(new_times: Floats, times: Floats) -> slice:
    return slice(*np.searchsorted(new_times, [times[0] - _SLACK, times[-1] + _SLACK]))


def _interpolate(
    series: Floats, times: Floats, wanted: Floats, sfreq: float, method: str
) -> Floats:
    if series.size == 1 or wanted.size == 0:
        return np.full(wanted.size, series[0])
    rate = (times.size - 1) / (times[-1] - times[0])
    if method == "filter":
        if rate > 1.05 * sfreq:
            series = apply_fir(series, _anti_aliasing(rate, sfreq))
        fine = resample(series, 1.0, _OVERSAMPLING)
        position = np.interp(wanted, times, np.arange(times.size)) * _OVERSAMPLING
        return CubicSpline(np.arange(fine.size), fine)(position)
    if rate > 1.05 * sfreq:
        even = np.linspace(times[0], times[-1], times.size)
        series = apply_fir(PchipInterpolator(times, series)(even), _anti_aliasing(rate, sfreq))
        times = even
    return PchipInterpolator(times, series)(wanted)


def _anti_aliasing(rate: float, sfreq: float) -> Floats:
    """Flat to 80 % of the new Nyquist frequency, and closed from that frequency on."""
    # The transition is a tenth of the new rate, for which a Hamming window needs this order.
    return fir_kernel(rate, lowpass=0.45 * sfreq, order=2 * int(np.ceil(16.5 * rate / sfreq)))
