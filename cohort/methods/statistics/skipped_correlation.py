"""Spearman's correlation without bivariate outliers (Wilcox 2004; Pernet et al. 2013)."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2, rankdata

from cohort.errors import DataError

Floats = NDArray[np.float64]

FEWEST_POINTS = 10
_DIRECTIONS_AT_ONCE = 256


class SkippedCorrelation(NamedTuple):
    r: float
    t: float
    """From the number of points before outliers were removed."""
    critical_t: float
    """What the size of ``t`` has to reach at the 5 % level."""
    interval: tuple[float, float]
    """95 % percentile bootstrap interval over the points that remain."""
    outlier: NDArray[np.bool_]


def skipped_spearman(
    x: Floats, y: Floats, seed: int, n_bootstrap: int = 1000, standardise: bool = False
) -> SkippedCorrelation:
    """Correlate two finite measures of shape (subject,).

    The outlier search depends on the measures' units unless ``standardise`` is set.
    """
    points = np.column_stack([x, y]).astype(float)
    n = len(points)
    if n < FEWEST_POINTS:
        raise DataError(
            f"A skipped correlation needs at least {FEWEST_POINTS} subjects with both measures, "
            f"and there are {n}."
        )
    if not np.ptp(points, axis=0).all():
        raise DataError("One of the measures is the same for every subject: nothing to correlate.")
    offsets = points - _robust_centre(points, seed)
    if standardise:
        offsets = offsets / _spread(points)
    outlier = _projection_outliers(offsets)
    kept = points[~outlier]
    if len(kept) < 3 or not np.ptp(kept, axis=0).all():
        raise DataError(
            f"Without the {outlier.sum()} outliers among {n} subjects, one of the measures no "
            "longer varies: nothing to correlate."
        )
    r = _spearman(kept)
    rng = np.random.default_rng(seed)
    draws = [_spearman(rng.choice(kept, len(kept))) for _ in range(n_bootstrap)]
    low, high = np.nanquantile(draws, [0.025, 0.975], method="closest_observation")
    t = r * np.inf
    if abs(r) < 1:
        t = r * np.sqrt((n - 2) / (1 - r**2))
    # Wilcox's approximation, which makes up for the removal of outliers.
    critical_t = 2.3197 + 6.947 / n
    return SkippedCorrelation(r, float(t), critical_t, (low, high), outlier)


def _spearman(points: Floats) -> float:
    x, y = (rankdata(points, axis=0) - (len(points) + 1) / 2).T
    scale = np.sqrt((x @ x) * (y @ y))
    if not scale:
        return np.nan
    return float(x @ y / scale)


def _spread(points: Floats) -> Floats:
    quartile_range = np.ptp(np.percentile(points, [25, 75], axis=0), axis=0)
    # The quartiles of a Gaussian lie 1.349 SD apart.
    return np.where(quartile_range > 0, quartile_range / 1.349, points.std(axis=0))


def _robust_centre(points: Floats, seed: int) -> Floats:
    """The minimum-covariance-determinant location."""
    from sklearn.covariance import MinCovDet

    n, median, spread = len(points), np.median(points, axis=0), _spread(points)
    subset_size = (n + 5) // 2  # as in Pernet's toolbox
    _, repeats = np.unique(points, axis=0, return_counts=True)
    if repeats.max() >= subset_size:
        return median  # the tightest subset is one repeated point
    # scikit-learn rounds the share's count down, hence the half.
    estimator = MinCovDet(support_fraction=(subset_size + 0.5) / n, random_state=seed % 2**32)
    with warnings.catch_warnings():
        # Counts and perfect correlations put subsets on a line, which leaves the location sound.
        warnings.simplefilter("ignore")
        return estimator.fit((points - median) / spread).location_ * spread + median


def _projection_outliers(offsets: Floats) -> NDArray[np.bool_]:
    """Points beyond the box-plot fence along the direction of any point from the centre."""
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    directions = (offsets / np.where(lengths > 0, lengths, 1))[lengths[:, 0] > 0]
    outlier = np.zeros(len(offsets), bool)
    for start in range(0, len(directions), _DIRECTIONS_AT_ONCE):
        distances = np.abs(directions[start : start + _DIRECTIONS_AT_ONCE] @ offsets.T)
        # NumPy's median-unbiased quartiles are the ideal fourths.
        low, median, high = np.quantile(distances, [0.25, 0.5, 0.75], 1, method="median_unbiased")
        fence = median + np.sqrt(chi2.ppf(0.975, 2)) * (high - low)  # 2.716 quartile ranges
        outlier |= (distances > fence[:, None] * (1 + 1e-9)).any(axis=0)
    return outlier
