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
_INTEGRATION = 0.15  # about the widest QRS complex
_REFRACTORY = 0.2  # no heart beats again sooner
_T_WAVE = 0.36  # a peak this soon after a beat may be its T wave
_LEARNING = 2.0  # from which the first levels are taken
_LOST = 3.0  # without a beat for this long, the levels are learnt anew

# As shares of the mean of the last eight intervals between beats.
_REGULAR = (0.92, 1.16)
_OVERDUE = 1.66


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
        points_down = len(beats) > 0 and np.median(beats.max(axis=1) + beats.min(axis=1)) < 0
        sign = -1 if points_down else 1
    samples = around[np.arange(len(around)), np.argmax(sign * beats, axis=1)]
    return Heartbeats(samples, sign * filtered, sign)


def _find_complexes(filtered: Floats, sfreq: float) -> NDArray[np.intp]:
    """The middle of each QRS complex: a peak of energy that passes two adaptive thresholds."""
    # The five-point derivative, stretched to 25 ms whatever the sampling rate.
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
        """Whether a peak is no T wave, and reaches this share of both thresholds."""
        soon = bool(beats) and peak - beats[-1] < _T_WAVE * sfreq
        if soon and steepest[peak] <= steepest[beats[-1]] / 2:
            return False
        pairs = zip(traces, levels, strict=True)
        return all(trace[peak] >= share * level.threshold for trace, level in pairs)

    def accept(peak: int, weight: float) -> None:
        beats.append(peak)
        for trace, level in zip(traces, levels, strict=True):
            # One artifact must not lift the threshold above every later beat.
            level.signal += weight * (min(trace[peak], 4 * level.signal) - level.signal)

    beats: list[int] = []
    levels = learn(0)
    learnt_at = 0  # a sample
    index = 0  # of the candidate in turn
    after_beat = 0  # the first candidate that a search back looks at
    while index < len(candidates):
        peak = candidates[index]
        recent = beats[-9:]
        usual = np.inf
        if len(recent) > 1:
            usual = (recent[-1] - recent[0]) / (len(recent) - 1)

        # A beat is overdue: search back at half the thresholds, and go on from the best find.
        if beats and peak - beats[-1] > _OVERDUE * usual:
            missed = [i for i in range(after_beat, index) if passes(candidates[i], 0.5)]
            if missed:
                index = after_beat = 1 + max(missed, key=lambda i: energy[candidates[i]])
                accept(candidates[index - 1], 1 / 4)
                continue

        # The beats are lost: learn the levels anew, and go over the same candidates again.
        since = learnt_at
        if beats:
            since = max(beats[-1], learnt_at)
        if peak - since > _LOST * sfreq:
            learnt_at = min(since + round(_T_WAVE * 2 * sfreq), peak)
            fresh = learn(learnt_at)
            # A pause, or a lead that came off, is no reason to take noise for beats.
            usual_energy = np.quantile(energy[:: max(1, energy.size // 5000)], 0.9)
            if fresh[0].signal > usual_energy / 100:
                levels = fresh
                index = after_beat = int(np.searchsorted(candidates, learnt_at))
                continue
            after_beat = index

        share = 1.0
        if len(recent) > 8 and not _REGULAR[0] <= (beats[-1] - beats[-2]) / usual <= _REGULAR[1]:
            share = 0.5  # an irregular rhythm halves the thresholds
        if passes(peak, share):
            accept(peak, 1 / 8)
            after_beat = index + 1
        else:
            for trace, level in zip(traces, levels, strict=True):
                level.noise += (trace[peak] - level.noise) / 8
        index += 1
    return np.array(beats, dtype=np.intp)
