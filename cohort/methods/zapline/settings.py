"""What can be set in Zapline-plus."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from cohort.errors import DataError

_POSITIVE = (
    "detection_width",
    "peak_db",
    "fine_multiplier",
    "min_sigma",
    "sigma",
    "min_chunk_length",
    "fit_window",
)
_OPTIONAL_POSITIVE = ("chunk_length", "spectrum_window", "n_keep")


@dataclass(frozen=True)
class Settings:
    """Frequencies are in Hz and lengths in seconds. The paper's names are in brackets.

    Attributes
    ----------
    frequencies
        The frequencies to clean, whether or not they stand out; none to search (noisefreqs).
    fmin, fmax
        Limits of the search (minfreq, maxfreq).
    detection_width
        Width of the window whose outer thirds are a peak's surroundings (detectionWinsize).
    peak_db, peak_end_db
        Height above the surroundings at which a peak begins and ends
        (coarseFreqDetectPowerDiff, coarseFreqDetectLowerPowerDiff).
    peak_sd
        A peak must also exceed this many standard deviations of the spectrum's own scatter.
    adaptive_count
        Count noise components as outliers among the scores (adaptiveNremove).
    n_remove
        Components removed from each chunk; the least number if adaptive (fixedNremove).
    remove_obvious
        With an adaptive count and the exact split, always remove components whose power lies
        almost wholly at the noise frequency, up to half of all.
    chunk_peaks
        Clean each chunk at its own peak frequency (searchIndividualNoise).
    fine_multiplier
        Scales the thresholds for chunk peaks, and too weak and too strong cleaning
        (freqDetectMultFine).
    peak_band, notch_band
        Where, relative to the noise frequency, a remaining peak and a notch are looked for
        (detailedFreqBoundsUpper, detailedFreqBoundsLower).
    max_share_above, max_share_below
        Share of those bands that may pass the thresholds
        (maxProportionAboveUpper, maxProportionBelowLower).
    sigma, min_sigma, max_sigma
        First outlier threshold for the scores, and its limits
        (noiseCompDetectSigma, minsigma, maxsigma).
    adaptive_sigma
        Repeat a cleaning that was too weak or too strong (adaptiveSigma).
    chunk_length, min_chunk_length
        Fixed length of chunks, or the least length of adaptive ones (chunkLength, minChunkLength).
    spectrum_window
        Welch window; by default an eighth of the recording, from 2 to 300 s
        (winSizeCompleteSpectrum).
    n_keep
        Principal components to search among; by default all (nkeep).
    split
        How the band around the noise is taken apart from the rest: by a sliding fit of
        sinusoids, or by the published moving average.
    fit_window
        Length of the sliding fit.
    steady_window
        Length of a second fit, which confines the removal of steady noise to a narrower band;
        0 for none.
    """

    frequencies: Sequence[float] = ()
    fmin: float = 17.0
    fmax: float = 99.0
    detection_width: float = 6.0
    peak_db: float = 4.0
    peak_end_db: float = 1.76
    peak_sd: float = 4.0
    adaptive_count: bool = True
    n_remove: int = 1
    remove_obvious: bool = True
    chunk_peaks: bool = True
    fine_multiplier: float = 2.0
    peak_band: tuple[float, float] = (-0.05, 0.05)
    notch_band: tuple[float, float] = (-0.4, 0.1)
    max_share_above: float = 0.005
    max_share_below: float = 0.005
    sigma: float = 3.0
    min_sigma: float = 2.5
    max_sigma: float = 4.0
    adaptive_sigma: bool = True
    chunk_length: float | None = None
    min_chunk_length: float = 30.0
    spectrum_window: float | None = None
    n_keep: int | None = None
    split: Literal["exact", "moving_average"] = "exact"
    fit_window: float = 0.3
    steady_window: float = 0.7

    def __post_init__(self) -> None:
        for name in _POSITIVE + _OPTIONAL_POSITIVE:
            value = getattr(self, name)
            if value is None and name in _OPTIONAL_POSITIVE:
                continue
            if not value > 0:
                raise DataError(f"Zapline-plus: {name} must be above 0.")
        sigma_fits = not self.adaptive_sigma or self.min_sigma <= self.sigma <= self.max_sigma
        rules = {
            "n_remove must be 0 or more": self.n_remove >= 0,
            "steady_window must be 0 or more": self.steady_window >= 0,
            "fmin must be below fmax": self.fmin < self.fmax,
            "peak_end_db must not be above peak_db": self.peak_end_db <= self.peak_db,
            "peak_band must run from low to high": self.peak_band[0] < self.peak_band[1],
            "notch_band must run from low to high": self.notch_band[0] < self.notch_band[1],
            "sigma must lie between min_sigma and max_sigma": sigma_fits,
            "split must be 'exact' or 'moving_average'": self.split in ("exact", "moving_average"),
        }
        for rule, holds in rules.items():
            if not holds:
                raise DataError(f"Zapline-plus: {rule}.")
