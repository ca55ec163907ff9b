"""Extended Infomax after PCA."""

import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from cohort.errors import DataError, suggestion
from cohort.methods.ica.decomposition import Decomposition, in_channel_space
from cohort.methods.ica.whitening import (
    Whitening,
    axes_by_smoothness,
    checked_signal,
    fit_whitening,
)

_Fit = tuple[np.ndarray, int, bool]  # weights, iterations, converged


def infomax(
    data: np.ndarray,
    rank: int,
    *,
    solver: str = "picard",
    max_iter: int = 500,
    tol: float = 1e-5,
    seed: int = 0,
    start: np.ndarray | None = None,
) -> Decomposition:
    """Separate sub- and super-Gaussian sources by extended Infomax.

    Parameters
    ----------
    data : array, shape (channel, time)
        High-passed, in any one unit.
    rank : int
        Principal components kept, and so the number of sources.
    solver : {"picard", "python-picard", "mne"}
        Preconditioned L-BFGS on this package's kernel, the same by python-picard, or MNE's
        stochastic gradient descent, which is EEGLAB's procedure.
    max_iter : int
        Most passes over the data.
    tol : float
        The Picard solvers stop when no entry of the relative gradient exceeds this.
        MNE's has its own criteria.
    seed : int
        Perturbs the start, and orders the samples for MNE's solver.
    start : array, shape (component, channel), optional
        An earlier unmixing matrix to start from. Its number of components may differ.
    """
    if solver not in _SOLVERS:
        raise DataError(f"There is no Infomax solver {solver!r}. {suggestion(solver, _SOLVERS)}")
    if max_iter < 1:
        raise DataError(f"max_iter must be at least 1, but is {max_iter}.")
    data = checked_signal(data)
    rng = np.random.default_rng(seed)
    with threadpool_limits(1):
        whitening = fit_whitening(data, rank)
        if start is None:
            weights = np.eye(rank) + rng.uniform(-0.005, 0.005, (rank, rank))
            if solver != "mne":
                weights = weights @ axes_by_smoothness(data, whitening)
        else:
            weights = _weights_from(np.asarray(start, dtype=float), whitening)
        weights, n_iter, converged = _SOLVERS[solver](data, whitening, weights, max_iter, tol, rng)
        return Decomposition(*in_channel_space(weights, whitening), n_iter, converged)


def _weights_from(start: np.ndarray, whitening: Whitening) -> np.ndarray:
    """Express an unmixing matrix in whitened space, and make it square and invertible."""
    from scipy.linalg import qr

    n_channels, rank = whitening.backward.shape
    if start.ndim != 2 or start.shape[1] != n_channels or not np.isfinite(start).all():
        raise DataError(
            f"start must be finite and shaped component x {n_channels} channels, "
            f"but has shape {start.shape}."
        )
    rows = start @ whitening.backward
    rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(np.finfo(float).tiny)
    # Pivoting puts the independent rows first. Directions orthogonal to them make up the rest.
    basis, triangle, order = qr(rows.T, pivoting=True)
    n_independent = int(np.sum(np.abs(np.diag(triangle)) > 1e-3))
    independent = rows[np.sort(order[:n_independent])]
    return np.vstack([independent, basis[:, n_independent:rank].T])


def _picard(
    data: np.ndarray,
    whitening: Whitening,
    weights: np.ndarray,
    max_iter: int,
    tol: float,
    rng: np.random.Generator,
) -> _Fit:
    from cohort.methods.ica.blocks import Blocks
    from cohort.methods.ica.picard import minimise_loss

    return minimise_loss(Blocks(data, whitening), weights, max_iter, tol)


def _python_picard(
    data: np.ndarray,
    whitening: Whitening,
    weights: np.ndarray,
    max_iter: int,
    tol: float,
    rng: np.random.Generator,
) -> _Fit:
    from picard import picard

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Picard did not converge")
        _, weights, _, last = picard(
            np.hstack(list(whitening.pieces(data))),
            ortho=False,
            extended=True,
            whiten=False,
            centering=False,
            w_init=weights,
            max_iter=max_iter,
            tol=tol,
            return_n_iter=True,
        )
    return weights, last + 1, last + 1 < max_iter


def _mne(
    data: np.ndarray,
    whitening: Whitening,
    weights: np.ndarray,
    max_iter: int,
    tol: float,
    rng: np.random.Generator,
) -> _Fit:
    from mne.preprocessing import infomax as mne_infomax

    # MNE reports its limit both on reaching it and on finding that the weights have settled.
    # A limit half a step short tells the two apart.
    weights, n_iter = mne_infomax(
        np.hstack(list(whitening.pieces(data))).T,
        weights=weights,
        extended=True,
        max_iter=max_iter - 0.5,
        rng=rng,
        return_n_iter=True,
        verbose="error",
    )
    return weights, int(np.ceil(n_iter)), bool(n_iter < max_iter)


_SOLVERS = {"picard": _picard, "python-picard": _python_picard, "mne": _mne}
