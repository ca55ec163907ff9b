"""Spherical splines (Perrin et al. 1989): interpolation and current source density."""

from typing import Literal

import numpy as np
from numpy.polynomial.legendre import legval
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

from cohort.errors import DataError

Array = NDArray[np.float64]

SMOOTHING = 1e-5  # λ, added to the diagonal of the kernel
_USUAL_CENTRE = (0.0, 0.015, 0.045)  # of an adult head in the head frame, metres
_FEWEST_ELECTRODES = 3
_DENSE_MONTAGE = 100


def fit_sphere(positions: Array) -> tuple[Array, float]:
    """Centre (3,) and radius of the head, from electrode positions (n, 3) in metres.

    Electrodes far off the sphere are left out of the fit. Where too few remain to fix a centre,
    or they lie in one plane, the centre of a usual head stands in.
    """
    positions = np.asarray(positions, dtype=float)
    if not np.isfinite(positions).all():
        raise DataError("some channels have no position: give a montage, or leave them out")
    if _spans_a_volume(positions):
        on_head = positions[_near_sphere(positions)]
        if _spans_a_volume(on_head):
            # |p - c|² = r² is linear in c and in r² - |c|², as |p|² = 2p·c + (r² - |c|²).
            design = np.column_stack([2 * on_head, np.ones(len(on_head))])
            solution = np.linalg.lstsq(design, (on_head**2).sum(axis=1))[0]
            centre = solution[:3]
            radius = float(np.sqrt(solution[3] + centre @ centre))
            # The origin lies between the ears, so well inside any sphere that is a head.
            if np.linalg.norm(centre) < 0.9 * radius:
                return centre, radius
    centre = np.array(_USUAL_CENTRE)
    return centre, float(np.median(np.linalg.norm(positions - centre, axis=1)))


def _spans_a_volume(positions: Array) -> bool:
    if len(positions) < 6:
        return False
    offsets = positions - np.median(positions, axis=0)
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    # One stray electrode must not set the scale.
    offsets = offsets / np.maximum(lengths, max(np.median(lengths), 1e-12))
    extents = np.linalg.svd(offsets - offsets.mean(axis=0), compute_uv=False)
    return bool(extents[2] > 0.15 * extents[0])


def _near_sphere(positions: Array) -> NDArray[np.bool_]:
    """Which electrodes lie within 30 % of the radius from a sphere that is fitted robustly."""
    offsets = positions - np.median(positions, axis=0)
    offsets /= np.median(np.linalg.norm(offsets, axis=1))

    def residuals(sphere: Array) -> Array:
        return np.linalg.norm(offsets - sphere[:3], axis=1) - sphere[3]

    fit = least_squares(residuals, [0.0, 0.0, 0.0, 1.0], loss="cauchy", f_scale=0.1)
    return np.abs(fit.fun) < 0.3 * fit.x[3]


def unit_sphere(positions: Array) -> Array:
    """Directions (n, 3) of the electrodes from the fitted centre of the head."""
    offsets = positions - fit_sphere(positions)[0]
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)


def spline_kernel(cosines: Array, stiffness: int = 4, n_terms: int = 50) -> Array:
    """Perrin's g. With ``stiffness - 1`` it is h, the negative surface Laplacian of g.

    g(x) = 1/4π Σ_n (2n + 1) P_n(x) / (n(n + 1))^m, for the Legendre polynomials P_n, the
    stiffness m, and the cosine x of the angle between two electrodes.
    """
    degrees = np.arange(1.0, n_terms + 1)
    factors = (2 * degrees + 1) / (degrees * (degrees + 1)) ** stiffness / (4 * np.pi)
    return np.asarray(legval(np.clip(cosines, -1, 1), np.r_[0.0, factors]), dtype=np.float64)


def spline_weights(among_known: Array, to_known: Array, smoothing: float = SMOOTHING) -> Array:
    """Weights (target, known) of the spline with a constant term.

    ``among_known`` (known, known) and ``to_known`` (target, known) are values of
    :func:`spline_kernel`, so that many subsets can be cut from one kernel matrix.
    """
    coefficients = _spline_coefficients(among_known, smoothing)
    return to_known @ coefficients[:-1] + coefficients[-1]


def _spline_coefficients(kernel: Array, smoothing: float) -> Array:
    """The map (n + 1, n) from potentials to coefficients that sum to zero, then the constant."""
    # The first n rows ask that (G + λI)c + c₀ be the potentials, and the last that Σc = 0.
    n = len(kernel)
    system = np.ones((n + 1, n + 1))
    system[:n, :n] = kernel + smoothing * np.eye(n)
    system[n, n] = 0.0
    return np.asarray(np.linalg.pinv(system, hermitian=True)[:, :n], dtype=np.float64)


def interpolation_matrix(
    positions: Array, bad_mask: NDArray[np.bool_], method: Literal["spline", "eeglab"] = "spline"
) -> Array:
    """Weights that predict the bad channels from the good ones.

    Parameters
    ----------
    positions : shape (channel, 3), metres
    bad_mask : shape (channel,)
    method
        ``"spline"`` is Perrin's, as in MNE. ``"eeglab"`` has seven terms, no smoothing, and one
        minus the distance in place of the cosine.

    Returns
    -------
    weights : shape (bad, good)
    """
    bad = np.asarray(bad_mask, dtype=bool)
    n_good = int((~bad).sum())
    if method not in ("spline", "eeglab"):
        raise DataError(f"the interpolation method must be 'spline' or 'eeglab', got {method!r}")
    if not bad.any():
        return np.zeros((0, n_good))
    if n_good < _FEWEST_ELECTRODES:
        raise DataError(
            f"only {n_good} of {bad.size} channels are good, too few to interpolate the others: "
            "review the bad channels, or leave this recording out"
        )
    directions = unit_sphere(positions)
    if method == "spline":
        kernel = spline_kernel(directions @ directions[~bad].T)
        return spline_weights(kernel[~bad], kernel[bad])
    kernel = spline_kernel(1 - cdist(directions, directions[~bad]), n_terms=7)
    # EEGLAB has no constant term: it takes the good channels' mean out, and adds it back.
    solver = np.linalg.pinv(np.vstack([kernel[~bad], np.ones(n_good)]))[:, :n_good]
    mean = np.full(n_good, 1 / n_good)
    return kernel[bad] @ solver @ (np.eye(n_good) - mean) + mean


def csd_matrix(
    positions: Array,
    stiffness: int | None = None,
    n_terms: int | None = None,
    smoothing: float = SMOOTHING,
) -> Array:
    """The map (channel, channel) from volts to current source density in V/m².

    Parameters
    ----------
    positions : shape (channel, 3), metres
    stiffness, n_terms
        The spline's order m and its number of Legendre terms: by default 4 and 20, or 3 and 40
        with over 100 electrodes.
    smoothing
        The regularisation λ.
    """
    if len(positions) < _FEWEST_ELECTRODES:
        raise DataError(
            f"current source density needs at least {_FEWEST_ELECTRODES} channels with positions, "
            f"got {len(positions)}: choose another reference"
        )
    usual_stiffness, usual_n_terms = 4, 20
    if len(positions) > _DENSE_MONTAGE:
        usual_stiffness, usual_n_terms = 3, 40
    stiffness = stiffness or usual_stiffness
    n_terms = n_terms or usual_n_terms
    directions = unit_sphere(positions)
    cosines = directions @ directions.T
    coefficients = _spline_coefficients(spline_kernel(cosines, stiffness, n_terms), smoothing)
    laplacian = spline_kernel(cosines, stiffness - 1, n_terms)
    # The constant has no Laplacian. The radius carries that of the unit sphere to V/m².
    _, radius = fit_sphere(positions)
    return laplacian @ coefficients[:-1] / radius**2
