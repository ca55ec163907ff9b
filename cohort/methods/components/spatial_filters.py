"""Spatial filters that use more than independence: SSD, SPoC and CCA."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.methods.body.runs import finite_stretches
from cohort.methods.ica.whitening import Whitening, fit_whitening, numerical_rank
from cohort.methods.signal.filters import apply_fir, fir_kernel
from cohort.methods.signal.windows import Stretches, window_starts

Floats = NDArray[np.float64]

_SSD_WINDOW = 4.0  # seconds
_FEWEST_WINDOWS = 10


@dataclass(frozen=True)
class SpatialFilters:
    """``filters @ data`` are the sources; a column of ``patterns``, of unit RMS, is one's map."""

    filters: Floats
    patterns: Floats
    scores: Floats


def ssd(
    data: Floats,
    sfreq: float,
    band: tuple[float, float],
    stretches: Stretches = None,
    *,
    flank: float = 2.0,
    rank: int | None = None,
) -> SpatialFilters:
    """Spatio-spectral decomposition (Nikulin et al. 2011) of data (channel, time).

    The score is a source's power in ``band`` over that in the ``flank`` Hz on either side.
    """
    from mne import create_info, use_log_level
    from mne.decoding import SSD
    from mne.filter import filter_data

    wide = band[0] - flank, band[1] + flank
    if not 0 < wide[0] < band[0] < band[1] < wide[1] < sfreq / 2:
        raise DataError(
            f"band and flank reach from {wide[0]:g} to {wide[1]:g} Hz, which must lie above 0 and "
            f"below the Nyquist frequency, {sfreq / 2:g} Hz."
        )
    seconds = max(_SSD_WINDOW, 10 / wide[0])  # at least ten cycles of the lowest frequency
    windows = _windows(data, stretches, round(seconds * sfreq))
    whitening = _whitening(data[:, windows.ravel()], rank)
    white = np.array([whitening.forward @ (data[:, w] - whitening.mean[:, None]) for w in windows])
    narrow = {"l_freq": band[0], "h_freq": band[1], "method": "iir"}
    broad = {"l_freq": wide[0], "h_freq": wide[1], "method": "iir"}
    with use_log_level("error"):
        info = create_info(white.shape[1], sfreq, "eeg")
        model = SSD(info, narrow, broad, sort_by_spectral_ratio=False, rank="full").fit(white)
        sources = model.filters_ @ white
        inside = filter_data(sources, sfreq, **narrow)
        beside = filter_data(sources, sfreq, **broad) - inside
    scores = inside.var(axis=(0, 2)) / beside.var(axis=(0, 2))
    return _finish(model.filters_, np.linalg.pinv(model.filters_), scores, whitening)


def spoc(
    data: Floats,
    target: Floats,
    sfreq: float,
    band: tuple[float, float],
    stretches: Stretches = None,
    *,
    window: float = 1.0,
    rank: int | None = None,
) -> SpatialFilters:
    """Source power comodulation (Dähne et al. 2014) of data (channel, time) with target (time,).

    The score is the correlation, over windows of ``window`` seconds, of a source's power in
    ``band`` with the mean of the target. It is fitted, so it exceeds zero even for noise.
    """
    from mne import use_log_level
    from mne.decoding import SPoC

    windows = _windows(target, stretches, round(window * sfreq))
    means = target[windows].mean(axis=1)
    if np.ptp(means) == 0:
        raise DataError("the target is constant, so no source can follow it. Name another channel.")
    filtered = apply_fir(data, fir_kernel(sfreq, *band), stretches)[:, windows.ravel()]
    whitening = _whitening(filtered, rank)
    # (window, axis, time)
    white = (whitening.forward @ filtered).reshape(-1, *windows.shape).transpose(1, 0, 2)
    with use_log_level("error"):
        filters = SPoC(n_components=white.shape[1], rank="full").fit(white, means).filters_
    power = (filters @ white).var(axis=2)
    scores = np.corrcoef(means, power.T)[0, 1:]
    return _finish(filters, np.linalg.pinv(filters), scores, whitening)


def cca(
    data: Floats, other: Floats, stretches: Stretches = None, *, rank: int | None = None
) -> tuple[SpatialFilters, Floats]:
    """Canonical correlation of data (channel, time) with another stream (channel, time).

    Returns
    -------
    filters
        Of ``data``. The score is the canonical correlation.
    loadings : (channel of ``other``, source)
        The correlation of each channel with its side's canonical variate.
    """
    parts = finite_stretches(other, stretches)
    samples = np.concatenate([np.arange(0), *(np.arange(*part) for part in parts)])
    if samples.size < 10 * (len(data) + len(other)):
        raise DataError(
            f"the two signals share only {samples.size} usable samples, too few for "
            f"{len(data) + len(other)} channels. Name fewer channels, or check the stream."
        )
    data, other = data[:, samples], other[:, samples]
    spread = other.std(axis=1, keepdims=True)
    other = (other - other.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1.0)
    own, theirs = _whitening(data, rank), _whitening(other, None)
    # With both sides white, the canonical correlations are the singular values of their covariance.
    cross = own.forward @ (data @ other.T / samples.size) @ theirs.forward.T
    left, correlations, right = np.linalg.svd(cross, full_matrices=False)
    result = _finish(left.T, left, correlations, own)
    # The other side's variates turn with those of ours that `_finish` has turned.
    signs = np.sign(np.sum(result.patterns * (own.backward @ left), axis=0))
    return result, theirs.backward @ right.T * signs


def component_shares(patterns: Floats, mixing: Floats, unmixing: Floats) -> Floats:
    """How much of each pattern (channel, source) each independent component makes up.

    Returns shape (source, component); each row sums to one (after Krol et al. 2018).
    """
    amounts = np.abs(unmixing @ patterns).T * np.linalg.norm(mixing, axis=0)
    return amounts / amounts.sum(axis=1, keepdims=True)


def _windows(values: Floats, stretches: Stretches, size: int) -> NDArray[np.intp]:
    """The samples of whole, adjoining windows, shape (window, sample)."""
    starts = window_starts(finite_stretches(values, stretches), size, max(size, 1))
    if len(starts) < _FEWEST_WINDOWS or size < 2:
        raise DataError(
            f"only {len(starts)} windows of {size} samples are free of gaps and bad spans, and "
            f"{_FEWEST_WINDOWS} are needed. Use a longer recording."
        )
    return np.array(starts)[:, None] + np.arange(size)


def _whitening(data: Floats, rank: int | None) -> Whitening:
    found = numerical_rank(data)
    if found == 0:
        raise DataError("every channel is constant, so there is no spatial filter to find.")
    return fit_whitening(data, min(found, rank or found))


def _finish(
    filters: Floats, patterns: Floats, scores: Floats, whitening: Whitening
) -> SpatialFilters:
    """Go back to the channels, best source first, each map with its largest value positive."""
    order = np.argsort(-np.abs(scores), kind="stable")
    filters, patterns = filters[order] @ whitening.forward, whitening.backward @ patterns[:, order]
    largest = patterns[np.argmax(np.abs(patterns), axis=0), np.arange(order.size)]
    scale = np.sign(largest) * np.sqrt(np.mean(patterns**2, axis=0))
    return SpatialFilters(filters * scale[:, None], patterns / scale, scores[order])
