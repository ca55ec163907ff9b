"""How far from independent the components of a decomposition are."""

import math

import numpy as np

from cohort.errors import DataError
from cohort.methods.compiled import kernel
from cohort.methods.ica.whitening import centred_pieces, checked_signal

_BINS = 32
_PASSES = 4  # over the data, each for as many of the components, to spare memory


def pairwise_mutual_information(data: np.ndarray, unmixing: np.ndarray) -> np.ndarray:
    """Estimate the mutual information of every two components' activations.

    Each activation is cut into 32 bins that hold equally many samples, so neither its scale nor
    an outlier matters. The Miller-Madow correction removes the bias of a finite recording as far
    as its samples are independent; values for independent components scatter around zero.

    Parameters
    ----------
    data : array, shape (channel, time)
    unmixing : array, shape (component, channel)

    Returns
    -------
    array, shape (component, component)
        In bits per sample. The diagonal is NaN.
    """
    data = checked_signal(data)
    n_components, n_samples = len(unmixing), data.shape[1]
    # Short recordings get fewer bins, so that a pair of bins expects twenty samples.
    n_bins = int(np.clip(np.sqrt(n_samples / 20), 2, _BINS))
    cuts = np.arange(1, n_bins) * n_samples // n_bins
    bins = np.empty((n_components, n_samples), np.uint8)
    buffer = np.empty((math.ceil(n_components / _PASSES), n_samples))
    for start in range(0, n_components, len(buffer)):
        rows = unmixing[start : start + len(buffer)]
        activations = buffer[: len(rows)]
        done = 0
        for piece in centred_pieces(data, np.zeros(len(data))):
            activations[:, done : done + piece.shape[1]] = rows @ piece
            done += piece.shape[1]
        for index, activation in enumerate(activations, start):
            if not np.isfinite(activation).all():
                raise DataError("Mutual information is undefined for NaN or infinite values.")
            bins[index] = _binned(activation, np.sort(activation)[cuts])

    # I(a, b) = H(a) + H(b) - H(a, b)
    entropies = [_entropy(np.bincount(row)) for row in bins]
    information = np.full((n_components, n_components), np.nan)
    for i in range(n_components):
        for k in range(i):
            joint = _entropy(_joint_counts(bins[i], bins[k]))
            information[i, k] = information[k, i] = entropies[i] + entropies[k] - joint
    return information


def mutual_information(data: np.ndarray, unmixing: np.ndarray) -> float:
    """Return the mean of `pairwise_mutual_information` over all pairs; NaN if there is none."""
    pairs = pairwise_mutual_information(data, unmixing)[np.triu_indices(len(unmixing), 1)]
    if not pairs.size:
        return float("nan")
    return float(pairs.mean())


def _entropy(counts: np.ndarray) -> float:
    """Of a histogram, in bits."""
    counts = counts[counts > 0]
    total = counts.sum()
    observed = np.log(total) - counts @ np.log(counts) / total  # -Σ p ln p
    miller_madow = (len(counts) - 1) / (2 * total)
    return float((observed + miller_madow) / np.log(2))


@kernel()
def _binned(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """As ``np.searchsorted(edges, values, "right")``, without its unpredictable branches."""
    bins = np.empty(len(values), np.uint8)
    for t in range(len(values)):
        below = 0
        for k in range(len(edges)):
            below += edges[k] <= values[t]
        bins[t] = below
    return bins


@kernel()
def _joint_counts(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    counts = np.zeros((_BINS, _BINS), np.int64)
    for t in range(len(first)):
        counts[first[t], second[t]] += 1
    return counts
