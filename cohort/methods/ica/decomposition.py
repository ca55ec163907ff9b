"""The result of an ICA, in one scale, sign and order whatever the solver."""

from dataclasses import dataclass

import numpy as np

from cohort.methods.ica.whitening import Whitening


@dataclass(frozen=True)
class Decomposition:
    """Independent components, in order of falling back-projected variance.

    Attributes
    ----------
    unmixing : array, shape (component, channel)
        ``unmixing @ data`` gives the activations, in the unit of the data.
    mixing : array, shape (channel, component)
        The maps. Each has unit RMS over channels, and its largest entry is positive.
    n_iter : int
        Iterations made.
    converged : bool
        Whether the fit ended by its own criterion, not at the iteration limit.
    """

    unmixing: np.ndarray
    mixing: np.ndarray
    n_iter: int
    converged: bool


def in_channel_space(
    weights: np.ndarray, whitening: Whitening, variances: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the unmixing and mixing matrices for ``weights``, which unmix the whitened data.

    The sources' ``variances`` decide the order. By default they are those in the whole data.
    """
    mixing = whitening.backward @ np.linalg.inv(weights)
    if variances is None:
        # Whitened data have unit covariance.
        variances = np.sum(weights**2, axis=1)
    rms = np.sqrt(np.mean(mixing**2, axis=0))
    peaks = mixing[np.abs(mixing).argmax(axis=0), np.arange(len(weights))]
    # ICA leaves scale and sign open. Unit RMS is EEGLAB's scale, which published thresholds assume.
    scale = rms * np.sign(peaks)
    order = np.argsort(-variances * rms**2, kind="stable")
    unmixing = scale[:, None] * weights @ whitening.forward
    return unmixing[order], (mixing / scale)[:, order]
