"""ADJUST (Mognon et al. 2011): eye and discontinuity components, by self-tuned thresholds."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from cohort.errors import DataError, listed
from cohort.methods.signal.splines import unit_sphere

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_N_NEIGHBOURS = 10
_FEWEST_EPOCHS = 3
# Of the mixture fit that finds a threshold.
_TOLERANCE = 1e-4
_MOST_ITERATIONS = 1000


def adjust(activations: Array, mixing: Array, positions: Array) -> dict[str, Mask]:
    """Find components that are extreme in a spatial and a temporal feature at once.

    Parameters
    ----------
    activations : shape (epoch, component, time)
    mixing : shape (channel, component)
    positions : shape (channel, 3)
        Head frame, metres.

    Returns
    -------
    dict
        For ``"blink"``, ``"vertical eye movement"``, ``"horizontal eye movement"`` and
        ``"discontinuity"``, which components are one.
    """
    features = spatial_features(mixing, positions) | temporal_features(activations)

    def high(name: str) -> Mask:
        values = features[name]
        return (values >= mixture_threshold(values)) & (np.ptp(values) > 0)

    frontal = high("SAD") & (features["SVD"] > 0) & (features["eye_product"] > 0)
    episodic = high("MEV")
    return {
        "blink": frontal & high("TK"),
        "vertical eye movement": frontal & episodic,
        "horizontal eye movement": high("SED") & episodic & (features["eye_product"] < 0),
        "discontinuity": high("GDSF") & episodic,
    }


def scalp_areas(positions: Array) -> dict[str, Mask]:
    """Which channels lie in each of ADJUST's four areas. None may be empty."""
    right, front, up = unit_sphere(positions).T
    azimuth = np.degrees(np.arctan2(right, front))  # from the nose, positive to the right
    radius = np.arccos(up.clip(-1, 1)) / np.pi  # 0 at the vertex, and 0.5 at the equator
    areas = {
        "frontal": (np.abs(azimuth) < 60) & (radius > 0.4),
        "posterior": np.abs(azimuth) > 110,
        "left eye": (azimuth > -61) & (azimuth < -35) & (radius > 0.3),
        "right eye": (azimuth > 34) & (azimuth < 61) & (radius > 0.3),
    }
    if empty := [name for name, area in areas.items() if not area.any()]:
        raise DataError(
            f"ADJUST needs a channel in each of its areas, and these have none: {listed(empty)}. "
            "Choose another classifier for this cap."
        )
    return areas


def spatial_features(mixing: Array, positions: Array) -> dict[str, Array]:
    """The features of each map, shape (component,).

    SAD and SVD are the spatial average and variance differences, front against back. SED is the
    spatial eye difference, left against right, and ``eye_product`` is negative where the two
    sides differ in sign. GDSF, the generic discontinuity spatial feature, is the most by which a
    channel stands out from its neighbours.
    """
    maps = mixing / np.linalg.norm(mixing, axis=0)
    areas = {name: maps[area] for name, area in scalp_areas(positions).items()}
    mean = {name: values.mean(axis=0) for name, values in areas.items()}
    variance = {
        name: values.var(axis=0, ddof=min(1, len(values) - 1)) for name, values in areas.items()
    }

    directions = unit_sphere(positions)
    distances = cdist(directions, directions)
    np.fill_diagonal(distances, np.inf)
    nearest = np.argsort(distances, axis=1, kind="stable")[:, : min(_N_NEIGHBOURS, len(maps) - 1)]
    weights = np.exp(-np.take_along_axis(distances, nearest, axis=1))  # (channel, neighbour)
    surround = (weights[:, :, None] * maps[nearest]).mean(axis=1)
    return {
        "SAD": np.abs(mean["frontal"]) - np.abs(mean["posterior"]),
        "SVD": variance["frontal"] - variance["posterior"],
        "SED": np.abs(mean["left eye"] - mean["right eye"]),
        "GDSF": np.abs(maps - surround).max(axis=0),
        "eye_product": mean["left eye"] * mean["right eye"],
    }


def temporal_features(activations: Array) -> dict[str, Array]:
    """The features of each activation, shape (component,), without the highest 1 % of epochs.

    TK, the temporal kurtosis, is the mean excess kurtosis of the epochs. MEV, the maximum epoch
    variance, is the largest variance of an epoch over the mean one.
    """
    n_epochs, n_components, _ = activations.shape
    if n_epochs < _FEWEST_EPOCHS:
        raise DataError(
            f"ADJUST compares segments and needs at least {_FEWEST_EPOCHS}, got {n_epochs}: "
            "use a longer recording, or another classifier"
        )
    kurtosis, peak_variance = np.zeros((2, n_components))
    for component in range(n_components):
        epochs = activations[:, component]
        epochs = epochs[np.ptp(epochs, axis=1) > 0]
        if not len(epochs):
            continue
        squares = (epochs - epochs.mean(axis=1, keepdims=True, dtype=np.float64)) ** 2
        variances = squares.sum(axis=1) / (squares.shape[1] - 1)
        n_kept = len(epochs)
        if n_kept > 100:
            n_kept -= n_kept // 100
        excess_kurtosis = (squares**2).mean(axis=1) / variances**2 - 3
        kurtosis[component] = np.sort(excess_kurtosis)[:n_kept].mean()
        usual = np.sort(variances)[:n_kept]
        peak_variance[component] = usual[-1] / usual.mean()
    return {"TK": kurtosis, "MEV": peak_variance}


def mixture_threshold(values: Array) -> float:
    """Where two Gaussians fitted to the values cross; the mid-range if they do not."""
    # Expectation-maximisation starts from the values on either side of the mid-range.
    middle = (values.max() + values.min()) / 2
    margin = 0.01 * np.ptp(values) / 2
    classes = values[values < middle - margin], values[values > middle + margin]
    if not all(map(len, classes)):
        return float(middle)
    means = np.array([members.mean() for members in classes])
    variances = np.array([members.var() for members in classes])
    weights = np.array([len(members) for members in classes]) / sum(map(len, classes))
    for _ in range(_MOST_ITERATIONS):
        squares = (values[:, None] - means) ** 2
        spread = np.where(variances > 0, variances, 1.0)
        # A class of one value has no width; ADJUST gives it a density of one everywhere.
        logs = np.where(variances > 0, -(squares / spread + np.log(2 * np.pi * spread)) / 2, 0.0)
        shares = weights * np.exp(logs - logs.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        totals = shares.sum(axis=0)
        if not totals.all():
            return float(middle)
        before = np.r_[means, variances, weights]
        means = values @ shares / totals
        variances = (squares * shares).sum(axis=0) / totals  # about the old means, as in ADJUST
        variances[variances < (1e-4 * margin) ** 2] = 0.0  # too narrow to find a crossing
        weights = totals / len(values)
        # As in ADJUST, one settled parameter ends the fit.
        if np.abs(np.r_[means, variances, weights] - before).min() <= _TOLERANCE:
            break
    crossing = _crossing(means, variances, weights)
    if crossing is None:
        return float(middle)
    return crossing


def _crossing(means: Array, variances: Array, weights: Array) -> float | None:
    """The value at which the upper class becomes the likelier one."""
    if not (variances > 0).all():
        return None
    # The logarithm of a weighted Gaussian is a parabola, and so is the difference of two.
    constants = np.log(weights) - (np.log(variances) + means**2 / variances) / 2
    terms = np.column_stack([-0.5 / variances, means / variances, constants])
    log_odds = terms[means.argmax()] - terms[means.argmin()]
    roots = np.roots(log_odds)
    roots = roots[np.isreal(roots)].real
    rising = roots[np.polyval(np.polyder(log_odds), roots) > 0]
    if not rising.size:
        return None
    return float(rising[0])
