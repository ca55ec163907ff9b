"""Heartbeats by the method of Pan and Tompkins (1985)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d, maximum_filter1d, uniform_filter1d
from scipy.signal import butter, find_peaks, sosfiltfilt

from cohort.errors import DataError
from cohort.methods.body.runs import finite_stretches, odd_length
from cohort.methods.signal.windows import Stretches

Floats = NDArray[np.float64]

# All in seconds.
_INTEGRATION, _REFRACTORY, _T_WAVE, _LEARNING = 0.15, 0.2, 0.36, 2.0
_LOST = 3.0  # without a beat for this long, the levels are learnt anew


@dataclass(frozen=True)
class Heartbeats:
    samples: NDArray[np.intp]
    filtered: Floats
    """The band-passed signal with the R wave upward; NaN where it was not searched."""
    sign: int


@dataclass
class _Levels:
    """Running estimates of the height of beats and of other peaks."""

    signal: float
    noise: float

    @classmethod
    def learn(cls, trace: Floats) -> "_Levels":
        return cls(float(trace.max()) / 3, float(trace.mean()) / 2)

    @property
    def threshold(self) -> float:
        return self.noise + (self.signal - self.noise) / 4


def detect_heartbeats(
    ecg: NDArray[np.floating],
    sfreq: float,
    stretches: Stretches = None,
    *,
    band: tuple[float, float] = (1.0, 40.0),
    sign: int | None = None,
) -> Heartbeats:
    """Find the R peaks of an ECG or a cardiac component.

    Parameters
    ----------
    ecg : (time,) in any unit
    band
        The Butterworth band-pass in Hz.
    sign
        1 if the R wave points up, -1 if down. By default, the larger deflection of the beats.
    """
    if not 0 < band[0] < band[1] < sfreq / 2:
        raise DataError(
            f"band: {band[0]:g} to {band[1]:g} Hz must rise and lie below the Nyquist frequency, "
            f"{sfreq / 2:g} Hz."
        )
    sections = butter(3, band, "bandpass", fs=sfreq, output="sos")
    filtered = np.full(ecg.size, np.nan)
    reach = round(_INTEGRATION * sfreq / 2)
    windows = [np.empty((0, 2 * reach + 1), dtype=np.intp)]
    for start, stop in finite_stretches(ecg, stretches):
        if stop - start >= _LEARNING * sfreq and np.ptp(ecg[start:stop]) > 0:
            part = ecg[start:stop].astype(float)
            filtered[start:stop] = sosfiltfilt(sections, part, padtype="even", padlen=int(sfreq))
            centres = start + _find_complexes(filtered[start:stop], sfreq)
            windows.append((centres[:, None] + np.arange(-reach, reach + 1)).clip(start, stop - 1))
    around = np.concatenate(windows)
    beats = filtered[around]
    if sign is None:
        sign = -1 if len(beats) and np.median(beats.max(axis=1) + beats.min(axis=1)) < 0 else 1
    samples = around[np.arange(len(around)), np.argmax(sign * beats, axis=1)]
    return Heartbeats(samples, sign * filtered, sign)


def _find_complexes(filtered: Floats, sfreq: float) -> NDArray[np.intp]:
    lags = np.linspace(-2, 2, max(5, odd_length(0.025, sfreq)))
    slope = convolve1d(filtered, np.interp(lags, np.arange(-2, 3), [1, 2, 0, -2, -1]))
    window = odd_length(_INTEGRATION, sfreq)
    energy = uniform_filter1d(slope**2, window)
    traces = energy, maximum_filter1d(np.abs(filtered), window)
    steepest = maximum_filter1d(np.abs(slope), window)
    candidates = find_peaks(energy, distance=_REFRACTORY * sfreq)[0].tolist()

    def learn(start: int) -> list[_Levels]:
        return [_Levels.learn(trace[start : start + round(_LEARNING * sfreq)]) for trace in traces]

    def passes(peak: int, share: float) -> bool:
        if (
            beats
            and peak - beats[-1] < _T_WAVE * sfreq
            and steepest[peak] <= steepest[beats[-1]] / 2
        ):
            return False
        pairs = zip(traces, levels, strict=True)
        return all(trace[peak] >= share * level.threshold for trace, level in pairs)

    def accept(peak: int, weight: float) -> None:
        beats.append(peak)
        for trace, level in zip(traces, levels, strict=True):
            # One artifact must not lift the threshold above every later beat.
            level.signal += weight * (min(trace[peak], 4 * level.signal) - level.signal)

    beats: list[int] = []
    levels, learnt_at, index, after_beat = learn(0), 0, 0, 0
    while index < len(candidates):
        peak = candidates[index]
        recent = beats[-9:]
        usual = (recent[-1] - recent[0]) / (len(recent) - 1) if len(recent) > 1 else np.inf
        if beats and peak - beats[-1] > 1.66 * usual:
            missed = [i for i in range(after_beat, index) if passes(candidates[i], 0.5)]
            if missed:
                index = after_beat = 1 + max(missed, key=lambda i: energy[candidates[i]])
                accept(candidates[index - 1], 1 / 4)
                continue
        since = max(beats[-1] if beats else 0, learnt_at)
        if peak - since > _LOST * sfreq:
            learnt_at = min(since + round(_T_WAVE * 2 * sfreq), peak)
            fresh = learn(learnt_at)
            # A pause, or a lead that came off, is no reason to take noise for beats.
            if fresh[0].signal > np.quantile(energy[:: max(1, energy.size // 5000)], 0.9) / 100:
                levels = fresh
                index = after_beat = int(np.searchsorted(candidates, learnt_at))
                continue
            after_beat = index
        irregular = len(recent) > 8 and not 0.92 <= (beats[-1] - beats[-2]) / usual <= 1.16
        if passes(peak, 0.5 if irregular else 1.0):
            accept(peak, 1 / 8)
            after_beat = index + 1
        else:
            for trace, level in zip(traces, levels, strict=True):
                level.noise += (trace[peak] - level.noise) / 8
        index += 1
    return np.array(beats, dtype=np.intp)
