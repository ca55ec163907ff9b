"""A decomposition as an MNE object."""

from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space, orth

from cohort.errors import DataError


def as_mne_ica(
    info: mne.Info, mixing: NDArray[np.floating], unmixing: NDArray[np.floating]
) -> mne.preprocessing.ICA:
    """Wrap a decomposition so that MNE can plot, apply and save it.

    Parameters
    ----------
    info
        The decomposed channels, in order.
    mixing, unmixing : shapes (channel, component) and (component, channel)
        ``get_components`` gives ``mixing``, and ``get_sources`` gives ``unmixing @ data``.
        mne-icalabel's spectra are right if the maps have unit RMS and the sources are in volts.

    Notes
    -----
    ``apply`` subtracts the excluded components and keeps what no component spans. With
    ``n_pca_components=ica.n_components_`` it drops that too. MNE holds both matrices in one
    subspace, so where they span different ones the sources are exact and the maps are projected.
    """
    mixing, unmixing = np.asarray(mixing, dtype=float), np.asarray(unmixing, dtype=float)
    n_channels, n_components = mixing.shape
    if info["nchan"] != n_channels or unmixing.shape != (n_components, n_channels):
        raise DataError(
            f"mixing {mixing.shape} and unmixing {unmixing.shape} do not fit each other "
            f"and {info['nchan']} channels"
        )
    basis = orth((unmixing / np.linalg.norm(unmixing, axis=1, keepdims=True)).T).T
    if len(basis) < n_components:
        raise DataError(f"the {n_components} components span only {len(basis)} dimensions")

    ica = mne.preprocessing.ICA(method="infomax", fit_params={"extended": True}, verbose="error")
    ica.n_components = ica.n_components_ = n_components
    ica.ch_names = [str(number) for number in range(n_channels)]
    ica.current_fit = "raw"
    ica.n_samples_ = ica.n_iter_ = 0
    ica.reject_ = None
    ica.pre_whitener_ = np.ones((n_channels, 1))
    ica.pca_mean_ = np.zeros(n_channels)
    ica.pca_components_ = np.vstack([basis, null_space(basis).T])
    ica.pca_explained_variance_ = np.ones(n_channels)
    ica.unmixing_matrix_ = unmixing @ basis.T

    # Fitting and reading are the only public ways to an object with its private fields set.
    with TemporaryDirectory() as folder:
        path = Path(folder, "wrapped-ica.fif")
        ica.save(path, verbose="error")
        ica = mne.preprocessing.read_ica(path, verbose="error")
    ica.info = info.copy()
    ica.info["bads"] = []
    ica.ch_names = list(info["ch_names"])
    ica.mixing_matrix_ = basis @ mixing
    return ica
