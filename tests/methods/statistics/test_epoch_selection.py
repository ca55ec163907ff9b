import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cohort.errors import DataError
from cohort.methods.statistics.epoch_selection import (
    effects,
    epoch_subsets,
    percentile_of,
    subset_effects,
)
from cohort.methods.statistics.skipped_correlation import skipped_spearman


def test_the_authors_table_gives_the_known_effect_sizes(shared_data):
    table = pd.read_csv(shared_data / "reference" / "scorepochs_authors.csv")
    alpha = table.pivot(index=["eyes", "subject"], columns="epoch", values="relative_alpha")
    sides = [alpha.loc[eyes].to_numpy() for eyes in ("closed", "open")]
    d = subset_effects(*sides, epoch_subsets(12, 4, 10_000, 0), paired=True).d
    assert len(d) == 495
    np.testing.assert_allclose(
        [d.min(), np.median(d), d.max()], [1.0966, 1.2389, 1.3538], atol=5e-5
    )
    np.testing.assert_allclose(d[[0, -1]], [1.286, 1.126], atol=5e-4)
    best = table[table["rank"] <= 4].groupby(["eyes", "subject"]).relative_alpha.mean()
    (chosen,) = effects(*(best[eyes].to_numpy()[:, None] for eyes in ("closed", "open")), True).d
    assert chosen == pytest.approx(1.2101, abs=5e-5)
    assert percentile_of(chosen, d) == pytest.approx(31, abs=1)
    assert percentile_of(-chosen, -d) == percentile_of(chosen, d)


def test_groups_are_compared_by_the_pooled_sd():
    rng = np.random.default_rng(0)
    first, second = rng.normal(1, size=(9, 14)), rng.normal(size=(14, 14))
    subsets = epoch_subsets(14, 4, 2000, 0)
    found = subset_effects(first, second, subsets, paired=False)
    a, b = first[:, subsets[777]].mean(axis=1), second[:, subsets[777]].mean(axis=1)
    pooled = np.sqrt((8 * a.var(ddof=1) + 13 * b.var(ddof=1)) / 21)
    assert found.d[777] == pytest.approx((a.mean() - b.mean()) / pooled)
    assert found.p[777] == pytest.approx(stats.ttest_ind(a, b, equal_var=False).pvalue)
    assert found.rank_p[777] == pytest.approx(stats.mannwhitneyu(a, b).pvalue)


@pytest.mark.parametrize(("paired", "test"), [(True, stats.wilcoxon), (False, stats.mannwhitneyu)])
def test_a_tie_in_one_selection_leaves_the_others_exact(paired, test):
    first, second = np.random.default_rng(0).normal(size=(2, 20 if paired else 7, 3))
    first[0, 1] = second[0, 1]
    expected = [test(a, b).pvalue for a, b in zip(first.T, second.T, strict=True)]
    np.testing.assert_allclose(effects(first, second, paired).rank_p, expected)


@pytest.mark.parametrize(("n", "k"), [(12, 4), (300, 20)])
def test_too_many_subsets_are_sampled_evenly_by_seed(n, k):
    subsets = epoch_subsets(n, k, 400, seed=1)
    assert np.array_equal(subsets, np.unique(subsets, axis=0)) and subsets.shape == (400, k)
    assert (np.diff(subsets) > 0).all()
    assert stats.chisquare(np.bincount(subsets.ravel(), minlength=n)).pvalue > 0.01
    assert np.array_equal(subsets, epoch_subsets(n, k, 400, seed=1))
    assert not np.array_equal(subsets, epoch_subsets(n, k, 400, seed=2))


def contaminated():
    rng = np.random.default_rng(3)
    x = rng.uniform(-2, 2, size=60)
    y = x + rng.uniform(-1, 1, size=60)
    x[:5], y[:5] = rng.normal(3, 0.1, 5), rng.normal(-3, 0.1, 5)
    return x, y


def test_skipped_correlation_leaves_out_planted_outliers():
    x, y = contaminated()
    found = skipped_spearman(x, y, seed=0)
    assert np.flatnonzero(found.outlier).tolist() == [0, 1, 2, 3, 4]
    r = stats.spearmanr(x[5:], y[5:]).statistic
    assert found.r == pytest.approx(r) and r > stats.spearmanr(x, y).statistic + 0.2
    assert found.t == pytest.approx(r * np.sqrt(58 / (1 - r**2)))
    peer = stats.bootstrap(
        (x[5:], y[5:]),
        lambda a, b: stats.spearmanr(a, b).statistic,
        paired=True,
        method="percentile",
        n_resamples=1000,
        rng=1,
    )
    np.testing.assert_allclose(found.interval, peer.confidence_interval, atol=0.02)


def test_standardising_frees_the_outliers_from_the_units():
    x, y = contaminated()
    found = skipped_spearman(x * 1e-12, y * 40, 0, 10, standardise=True)
    assert np.flatnonzero(found.outlier).tolist() == [0, 1, 2, 3, 4]


def test_ties_and_perfect_agreement_are_handled():
    x = np.arange(12.0)
    assert skipped_spearman(x, 2 * x, 0, 10).t == np.inf
    assert skipped_spearman(x, x // 4, 0, 10).r == pytest.approx(stats.spearmanr(x, x // 4)[0])
    with pytest.raises(DataError, match="at least 10 subjects"):
        skipped_spearman(x[:9], x[:9], 0)
    with pytest.raises(DataError, match="same for every subject"):
        skipped_spearman(x, 0 * x, 0)
    with pytest.raises(DataError, match="no longer varies"):
        skipped_spearman(x // 11, x // 10, 0)
