import numpy as np
import pytest
from scipy.spatial.distance import cdist, mahalanobis, pdist
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from cohort.methods.clustering.features import dipole_block, measure_block
from cohort.methods.clustering.kmeans import (
    OUTLIER,
    cluster_means,
    cluster_with_outliers,
    kmeans,
    review_outliers,
)
from cohort.methods.clustering.polarity import align_polarity, cluster_polarity
from cohort.methods.clustering.repetitions import Problem, rank_solutions

WEIGHTS = (3, -1, -1, -1, -2, -1)


def blobs(n_clusters, size, n_features, apart):
    rng = np.random.default_rng(0)
    truth = np.repeat(np.arange(n_clusters), size)
    centres = rng.normal(size=(n_clusters, n_features)) * apart
    return centres[truth] + rng.normal(size=(len(truth), n_features)), truth


def inertia(points, labels):
    return ((points - cluster_means(points, labels)[labels]) ** 2).sum()


@pytest.mark.parametrize(("size", "n_features"), [(20, 3), (250, 33)])
def test_one_run_equals_scikit_learn_from_the_same_start(size, n_features):
    points, _ = blobs(9, size, n_features, 0.7)
    start, nearest = [], np.ones(len(points))
    for draw in np.random.default_rng(1).random(9):  # k-means++
        start.append(points[np.searchsorted(nearest.cumsum(), draw * nearest.sum(), "right")])
        nearest = cdist(points, start, "sqeuclidean").min(axis=1)
    peer = KMeans(9, init=np.array(start), n_init=1, tol=0, max_iter=100).fit(points)
    assert np.array_equal(kmeans(points, 9, 1, np.random.default_rng(1)), peer.labels_)


def test_the_best_start_is_as_good_as_scikit_learns():
    points, _ = blobs(12, 25, 10, 1.2)
    peer = KMeans(12, n_init=30, random_state=0).fit(points).inertia_
    assert inertia(points, kmeans(points, 12, 30, np.random.default_rng(0))) < 1.02 * peer


def test_starts_favour_distant_points():
    points, truth = blobs(10, 10, 5, 300)
    for seed in range(10):
        assert adjusted_rand_score(truth, kmeans(points, 10, 1, np.random.default_rng(seed))) == 1


def test_more_clusters_than_different_points_leaves_none_empty():
    points = np.repeat(np.eye(3), 2, axis=0)
    labels = cluster_with_outliers(points, 5, 3.0, np.random.default_rng(0))
    assert sorted(labels) == [0, 0, 1, 1, 2, 2]


def test_strays_become_outliers():
    points, truth = blobs(4, 40, 20, 6)
    points[::40] += 3
    labels = cluster_with_outliers(points, 4, 3.0, np.random.default_rng(0))
    assert np.flatnonzero(labels == OUTLIER).tolist() == [0, 40, 80, 120]
    assert adjusted_rand_score(truth[labels >= 0], labels[labels >= 0]) == 1
    assert (cluster_with_outliers(points, 4, None, np.random.default_rng(0)) >= 0).all()


def test_the_outlier_rule_on_a_worked_case():
    # Squared distances 1 x 9 and 81 (mean 9, SD 25.3), and 4, 4 (SD 0); the mean of means is 6.5.
    points = np.array([-1.0] * 9 + [9, 98, 102, 7, 7.2])[:, None]
    labels = np.array([0] * 10 + [1, 1, OUTLIER, OUTLIER])
    new, returning = review_outliers(points, labels, 3.0)
    assert np.flatnonzero(new).tolist() == [9]  # 81 > 3 x 25.3, with no mean added
    assert np.flatnonzero(returning).tolist() == [12]  # 49 <= 2 x 25.3 < 51.8
    assert not review_outliers(points, labels, 3.3)[0].any()


def test_blocks_are_scaled_as_published():
    rng = np.random.default_rng(0)
    positions = rng.normal(size=(40, 3)) * 0.03
    assert np.linalg.norm(dipole_block(positions, 3), axis=1).std(ddof=1) == pytest.approx(3)
    values = rng.normal(size=(40, 6)) @ rng.normal(size=(6, 50)) * 1e-12
    block = measure_block(values.reshape(40, 5, 10), 2)
    assert block.shape == (40, 10) and block[:, 0].std(ddof=1) == pytest.approx(2)
    ratios = pdist(block) / pdist(values)
    np.testing.assert_allclose(ratios, ratios[0])
    assert measure_block(values[:4], 1).shape == (4, 3)
    assert measure_block(np.ones((5, 8)), 1).size == 0


@pytest.mark.parametrize("size", [30, 400])
def test_like_maps_get_like_signs(size):
    rng = np.random.default_rng(0)
    halves = rng.normal(size=(6, 30))
    patterns = np.hstack([halves, -halves])  # tangential: either pole may be the larger
    maps = np.repeat(patterns, size, axis=0) + rng.normal(size=(6 * size, 60)) * 0.5
    flips = rng.choice([-1, 1], len(maps))
    signs = align_polarity(maps * flips[:, None]) * flips
    assert (np.ptp(signs.reshape(6, size), axis=1) == 0).all()
    assert np.array_equal(signs, align_polarity(maps))
    turned = cluster_polarity(maps[:size] * flips[:size, None]) * flips[:size]
    assert np.ptp(turned) == 0


def problem():
    points, _ = blobs(8, 12, 3, 1.5)
    subjects, variance = np.arange(96) % 10, np.linspace(0, 0.15, 96)
    return Problem(points, points / 100, variance, subjects, points[[0, 50]] / 100, 6, 3.0, seed=7)


def test_batching_changes_nothing():
    whole, counts = problem().repeat(range(20))
    (late, late_counts), (early, early_counts) = map(problem().repeat, (range(7, 20), range(7)))
    assert np.array_equal(whole, np.concatenate([early, late]))
    assert np.array_equal(counts, early_counts + late_counts)
    assert len(np.unique(whole, axis=0)) > 1


def test_the_cluster_of_interest_is_described():
    positions = np.array([[0, 0, 1], [0, 0, 3], [0, 0, 8], [9, 0, 0], [0, 3, 0]], float)
    target = np.array([0.0, 3, 0])
    settings = (positions, positions, np.arange(5) / 10, np.array([0, 0, 1, 2, 3]), target[None])
    task = Problem(*settings, 2, 3.0, 0)
    (members,) = task.of_interest(np.array([0, 0, 0, 1, OUTLIER]))
    np.testing.assert_allclose(task.describe(members, target), [2, 1.5, 8 / 3, 0.1, 5, 3, 0, 0, 4])
    assert Problem(*settings, 2, 3.0, 0, True).describe(members, target)[2] == pytest.approx(26 / 3)


@pytest.mark.parametrize("squared", [False, True])
def test_ranking_follows_the_formula(squared):
    values = np.random.default_rng(0).uniform(1, 2, (50, 9)) * np.logspace(1, -4, 9)
    used = values if squared else values[:, :5]
    precision, median = np.linalg.inv(np.cov(used.T)), np.median(used, axis=0)
    expected = np.array([mahalanobis(row, median, precision) for row in used]) ** (1 + squared)
    measures = np.column_stack([values[:, :5], expected])
    distances, scores, order = rank_solutions(values, WEIGHTS, squared)
    np.testing.assert_allclose(distances, expected)
    np.testing.assert_allclose(scores, measures / measures.max(axis=0) @ WEIGHTS)
    assert order[0] == scores.argmax()


def test_a_freak_repetition_does_not_hand_the_lead_to_a_rarity():
    values = np.tile([30, 1.5, 0.02, 0.05, 0.01, 45, 0, 0, 0], (1000, 1))
    values[500:, 1:5] *= np.random.default_rng(0).normal(1, 0.02, (500, 4))
    values[-2, 4] *= 0.87  # nearer the target, but nine SD from the usual
    assert rank_solutions(values, WEIGHTS)[2][0] == 0
    values[-1, 0] = 29
    assert rank_solutions(values, WEIGHTS)[2][0] == 0
    assert rank_solutions(values, (3, -1, -1, -1, -2, 0))[2][0] == 998


def test_ranking_is_safe_when_measures_are_constant():
    usual = [8, 1.1, 0.01, 0.0, 0.007, 9, 0.1, 0.1, 0.1]
    fewer_subjects = [5, 1.1, 0.01, 0.0, 0.007, 6, 0.1, 0.1, 0.1]
    _, scores, order = rank_solutions(np.array([fewer_subjects] + [usual] * 3), WEIGHTS)
    assert order.tolist() == [1, 2, 3, 0] and np.isfinite(scores).all()
    for count in (1, 7):
        distances, scores, order = rank_solutions(np.array([usual] * count), WEIGHTS, True)
        assert not distances.any() and np.isfinite(scores).all() and order[0] == 0
