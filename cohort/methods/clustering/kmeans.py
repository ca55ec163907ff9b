"""k-means with many starts, and its outlier rule.

One clustering takes up to 180 k-means runs on small data, where a library's overhead per run would
be most of the time. Points are stored feature by feature, so that the loops vectorise without
reordering any sum, and only the centroids that moved are measured again.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cohort.methods.compiled import kernel

Floats = NDArray[np.float64]
Labels = NDArray[np.int64]

OUTLIER = -1
_MOST_ITERATIONS = 100
# Starts and rounds are as many as in BeMoBIL.
_STARTS = 30
_STARTS_WITHOUT_OUTLIERS = 10
_MOST_OUTLIER_ROUNDS = 5
_TILE = 1024  # points whose features stay in the processor's cache


def kmeans(points: Floats, n_clusters: int, n_starts: int, rng: np.random.Generator) -> Labels:
    """The best of several k-means++ starts on (point, feature); empty clusters are dropped."""
    labels = _best_start(_by_feature(points), rng.random((n_starts, n_clusters)))
    return np.unique(labels, return_inverse=True)[1]


def cluster_with_outliers(
    points: Floats, n_clusters: int, sigma: float | None, rng: np.random.Generator
) -> Labels:
    """Cluster (point, feature), setting aside as ``OUTLIER`` the points far from their centroid."""
    if sigma is None:
        return kmeans(points, n_clusters, _STARTS_WITHOUT_OUTLIERS, rng)
    labels = kmeans(points, n_clusters, _STARTS, rng)
    for _ in range(_MOST_OUTLIER_ROUNDS):
        new, returning = review_outliers(points, labels, sigma)
        kept = (labels != OUTLIER) & ~new | returning
        labels = np.full(len(points), OUTLIER)
        labels[kept] = kmeans(points[kept], n_clusters, _STARTS, rng)
        if not new.any():
            break
    return labels


def review_outliers(
    points: Floats, labels: Labels, sigma: float
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which members become outliers, and which outliers return.

    A member leaves when its squared distance from the centroid exceeds ``sigma`` times both the SD
    of those distances in its cluster and their mean over clusters. An outlier returns when it is
    within ``sigma - 1`` such SDs of any centroid, or within ``sigma`` of them if that is below 2.
    """
    members = labels != OUTLIER
    own = labels[members]
    sizes = np.bincount(own)
    centroids = cluster_means(points, labels)
    squared = ((points[members] - centroids[own]) ** 2).sum(axis=1)
    means = np.bincount(own, squared) / sizes
    spreads = np.sqrt(np.bincount(own, (squared - means[own]) ** 2) / np.maximum(sizes - 1, 1))
    new, returning = np.zeros((2, len(points)), bool)
    new[members] = squared > sigma * np.maximum(spreads[own], means.mean())
    return_sigma = sigma - 1 if sigma >= 2 else sigma
    to_centroids = ((points[~members, None] - centroids) ** 2).sum(axis=2)  # (outlier, cluster)
    returning[~members] = (to_centroids <= return_sigma * spreads).any(axis=1)
    return new, returning


def cluster_means(values: Floats, labels: Labels) -> Floats:
    """The mean of (point, column) in each cluster, outliers aside."""
    members = labels != OUTLIER
    own = labels[members]
    sums = np.column_stack([np.bincount(own, column) for column in values[members].T])
    return sums / np.bincount(own)[:, None]


def _by_feature(points: Floats) -> Floats:
    """Transposed, and padded with zeros to a multiple of four features."""
    columns = np.zeros((4 * math.ceil(points.shape[1] / 4), len(points)))
    columns[: points.shape[1]] = points.T
    return columns


@kernel()
def _measure(
    columns: Floats, centroids: Floats, moved: NDArray[np.bool_], distances: Floats
) -> None:
    """Refresh the squared distances (centroid, point) of the centroids that moved."""
    for start in range(0, columns.shape[1], _TILE):
        stop = start + _TILE
        for cluster in range(len(centroids)):
            if not moved[cluster]:
                continue
            row = distances[cluster, start:stop]
            for i in range(len(row)):
                row[i] = 0.0
            # Four features at a time, so that the row is read and written a quarter as often.
            for f in range(0, len(columns), 4):
                a, b = columns[f, start:stop], columns[f + 1, start:stop]
                c, d = columns[f + 2, start:stop], columns[f + 3, start:stop]
                p, q = centroids[cluster, f], centroids[cluster, f + 1]
                r, s = centroids[cluster, f + 2], centroids[cluster, f + 3]
                for i in range(len(row)):
                    row[i] += (a[i] - p) ** 2 + (b[i] - q) ** 2 + (c[i] - r) ** 2 + (d[i] - s) ** 2


@kernel()
def _seed(columns: Floats, draws: Floats, centroids: Floats, distances: Floats) -> None:
    """k-means++: each centroid is a point, drawn by its squared distance from those before."""
    n = columns.shape[1]
    nearest, moved = np.ones(n), np.zeros(len(draws), np.bool_)
    for cluster in range(len(draws)):
        remaining, chosen = draws[cluster] * nearest.sum(), 0
        while chosen < n - 1 and remaining >= nearest[chosen]:
            remaining -= nearest[chosen]
            chosen += 1
        for f in range(len(columns)):
            centroids[cluster, f] = columns[f, chosen]
        moved[cluster] = True
        _measure(columns, centroids, moved, distances)
        moved[cluster] = False
        row = distances[cluster]
        for i in range(n):
            if cluster == 0:
                nearest[i] = row[i]
            else:
                nearest[i] = min(nearest[i], row[i])


@kernel()
def _converge(columns: Floats, centroids: Floats, distances: Floats, labels: Labels) -> float:
    """Lloyd's iterations from measured centroids. Returns the sum of squared distances."""
    n_features, n = columns.shape
    k = len(centroids)
    sums, sizes = np.zeros((k, n_features)), np.zeros(k, np.int64)
    nearest, closest, moved = np.empty(n), np.empty(n, np.int64), np.zeros(k, np.bool_)
    labels[:] = -1
    for _ in range(_MOST_ITERATIONS):
        nearest[:] = np.inf
        for cluster in range(k):
            row = distances[cluster]
            for i in range(n):
                # Both are stored either way, so that the loop has no branch.
                closer = row[i] < nearest[i]
                closest[i] = cluster if closer else closest[i]
                nearest[i] = row[i] if closer else nearest[i]
        moved[:] = False
        for i in range(n):
            if closest[i] == labels[i]:
                continue
            # The point leaves one cluster's sums and joins another's.
            for cluster, change in ((labels[i], -1), (closest[i], 1)):
                if cluster >= 0:
                    moved[cluster] = True
                    sizes[cluster] += change
                    for f in range(n_features):
                        sums[cluster, f] += change * columns[f, i]
            labels[i] = closest[i]
        if not moved.any():
            break
        for cluster in range(k):
            if moved[cluster]:
                for f in range(n_features):
                    size = sizes[cluster]
                    # An emptied cluster goes where no point will choose it again.
                    centroids[cluster, f] = sums[cluster, f] / size if size else np.inf
        _measure(columns, centroids, moved, distances)
    return nearest.sum()


@kernel()
def _best_start(columns: Floats, draws: Floats) -> Labels:
    n_features, n = columns.shape
    centroids, distances = np.empty((draws.shape[1], n_features)), np.empty((draws.shape[1], n))
    labels, best, least = np.empty(n, np.int64), np.zeros(n, np.int64), np.inf
    for start in range(len(draws)):
        _seed(columns, draws[start], centroids, distances)
        inertia = _converge(columns, centroids, distances, labels)
        if inertia < least:
            labels, best, least = best, labels, inertia
    return best
