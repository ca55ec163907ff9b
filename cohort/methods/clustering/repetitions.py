"""Many clusterings, the cluster of interest in each, and their ranking."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cohort.methods.clustering.kmeans import Floats, Labels, cluster_means, cluster_with_outliers

DESCRIPTION = (
    "n_subjects",
    "components_per_subject",
    "spread",
    "mean_residual_variance",
    "distance",
    "n_components",
    "x",
    "y",
    "z",
)
"""What describes a cluster of interest. The first five are scored, and the Mahalanobis distance."""
_SCORED = 5


@dataclass(frozen=True)
class Problem:
    """Everything that the repetitions share. Rows are components; lengths are in metres."""

    features: Floats
    positions: Floats
    residual_variance: Floats
    subjects: NDArray[np.int64]
    targets: Floats
    n_clusters: int
    outlier_sigma: float | None
    seed: int
    squared: bool = False
    """Describe and rank as the authors' program does, where it differs from their paper."""

    def solve(self, repetition: int) -> Labels:
        """The clustering of one repetition, which depends on its number and the seed alone."""
        rng = np.random.default_rng([self.seed, repetition])
        return cluster_with_outliers(self.features, self.n_clusters, self.outlier_sigma, rng)

    def of_interest(self, labels: Labels) -> NDArray[np.bool_]:
        """Members of the cluster whose mean dipole is nearest each target, (target, component)."""
        centroids = cluster_means(self.positions, labels)
        nearest = np.linalg.norm(self.targets[:, None] - centroids, axis=2).argmin(axis=1)
        return labels == nearest[:, None]

    def describe(self, members: NDArray[np.bool_], target: Floats) -> Floats:
        """The values of ``DESCRIPTION``."""
        positions = self.positions[members]
        centroid, n_subjects = positions.mean(axis=0), len(np.unique(self.subjects[members]))
        distances = np.linalg.norm(positions - centroid, axis=1)
        if self.squared:
            distances = distances**2
        return np.array(
            [
                n_subjects,
                len(positions) / n_subjects,
                np.mean(distances),
                self.residual_variance[members].mean(),
                np.linalg.norm(centroid - target),
                len(positions),
                *centroid,
            ]
        )

    def repeat(self, repetitions: Iterable[int]) -> tuple[Floats, NDArray[np.int64]]:
        """Cluster once per repetition number.

        Returns
        -------
        descriptions : array (repetition, target, value)
        counts : array (target, component)
            How often each component was in the cluster of interest.
        """
        descriptions, counts = [], np.zeros((len(self.targets), len(self.features)), np.int64)
        for repetition in repetitions:
            members = self.of_interest(self.solve(repetition))
            counts += members
            descriptions.append(list(map(self.describe, members, self.targets)))
        return np.reshape(descriptions, (-1, len(self.targets), len(DESCRIPTION))), counts


def rank_solutions(
    descriptions: Floats, weights: Sequence[float], squared: bool = False
) -> tuple[Floats, Floats, NDArray[np.int64]]:
    """Score one target's repetitions, given as (repetition, value).

    Five measures are divided by their maximum and the Mahalanobis distance by its 99th percentile,
    and ``weights`` sums them. With ``squared`` that distance is squared, takes in all nine values
    and is divided by its maximum too.

    Returns
    -------
    mahalanobis, scores : arrays (repetition,)
    order : array (repetition,)
        Best first; of equal scores the earlier.
    """
    values = descriptions
    if not squared:
        values = descriptions[:, :_SCORED]
    # Scored once per distinct solution, so that equal solutions tie exactly.
    distinct, which = np.unique(values, axis=0, return_inverse=True)
    mahalanobis = _squared_mahalanobis(distinct, values)
    if not squared:
        mahalanobis = np.sqrt(mahalanobis)
    measures = np.column_stack([distinct[:, :_SCORED], mahalanobis])
    largest = measures.max(axis=0)
    if not squared:
        # One freak repetition can lie so far out that no other would be penalised, and the
        # winner would then be some rarity that the next seed does not find.
        largest[-1] = np.quantile(mahalanobis[which], 0.99, method="higher") or largest[-1]
    relative = measures / np.where(largest > 0, largest, 1)
    scores = (relative @ np.asarray(weights, float))[which]
    return mahalanobis[which], scores, np.argsort(-scores, kind="stable")


def _squared_mahalanobis(points: Floats, sample: Floats) -> Floats:
    """From the sample's median, within the directions in which the sample varies at all."""
    varies = np.ptp(sample, axis=0) > 1e-12 * np.abs(sample).max(axis=0)
    if not varies.any():
        return np.zeros(len(points))
    sample = sample[:, varies]
    # d² = (x - median)ᵀ Σ⁻¹ (x - median), in units of the SDs so that one tolerance suits all.
    offsets = (points[:, varies] - np.median(sample, axis=0)) / sample.std(axis=0, ddof=1)
    precision = np.linalg.pinv(np.atleast_2d(np.corrcoef(sample.T)), rcond=1e-10, hermitian=True)
    return ((offsets @ precision) * offsets).sum(axis=1).clip(min=0)
