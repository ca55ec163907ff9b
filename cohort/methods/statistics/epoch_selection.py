"""How an effect depends on which epochs are chosen."""

from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Floats = NDArray[np.float64]

_SELECTIONS_AT_ONCE = 500


class Effects(NamedTuple):
    """The first side against the second, once per selection. Tests are two-sided."""

    difference: Floats
    t: Floats
    """Paired, or Welch's."""
    p: Floats
    d: Floats
    """Cohen's d: over the SD of the differences if paired, else over the pooled SD."""
    rank_statistic: Floats
    """Wilcoxon's W if paired, else Mann and Whitney's U."""
    rank_p: Floats


def epoch_subsets(n: int, k: int, most: int, seed: int) -> NDArray[np.int64]:
    """Every choice of k among n epochs in order, or ``most`` different random ones: (subset, k)."""
    rng = np.random.default_rng(seed)
    if comb(n, k) <= 2 * most:
        # Drawing until enough are different would be slow where most of them are wanted.
        subsets = np.array(list(combinations(range(n), k)))
        return subsets[np.sort(rng.permutation(len(subsets))[:most])]
    drawn: set[tuple[int, ...]] = set()
    while len(drawn) < most:
        drawn.add(tuple(sorted(rng.choice(n, k, replace=False).tolist())))
    return np.array(sorted(drawn))


def effects(first: Floats, second: Floats, paired: bool) -> Effects:
    """Compare two sides of shape (subject, selection)."""
    difference = first.mean(axis=0) - second.mean(axis=0)
    if paired:
        test = stats.ttest_rel(first, second)
        d = test.statistic / np.sqrt(len(first))  # t is √n times the mean over the SD
    else:
        test = stats.ttest_ind(first, second, equal_var=False)
        squares = len(first) * first.var(axis=0) + len(second) * second.var(axis=0)
        d = difference / np.sqrt(squares / (len(first) + len(second) - 2))
    return Effects(difference, test.statistic, test.pvalue, d, *_rank_test(first, second, paired))


def _rank_test(first: Floats, second: Floats, paired: bool) -> Floats:
    """The statistic and its p-value, (2, selection)."""
    if paired:
        test = stats.wilcoxon
        ranked = [np.abs(first - second), np.zeros_like(first[:1])]  # a zero counts as a tie
    else:
        test = stats.mannwhitneyu
        ranked = [first, second]
    tied = (np.diff(np.sort(np.vstack(ranked), axis=0), axis=0) == 0).any(axis=0)
    result = np.empty((2, first.shape[1]))
    # One tie anywhere in a call makes SciPy give up the exact p-value for all its selections.
    for alike in (tied, ~tied):
        if alike.any():
            result[:, alike] = test(first[:, alike], second[:, alike])
    return result


def subset_effects(
    first: Floats, second: Floats, subsets: NDArray[np.int64], paired: bool
) -> Effects:
    """Compare two sides of shape (subject, epoch), averaged over each subset of epochs."""
    blocks = np.split(subsets, range(_SELECTIONS_AT_ONCE, len(subsets), _SELECTIONS_AT_ONCE))
    parts = []
    for block in blocks:
        # (subset, epoch): a product with it gives the means over all subsets at once.
        weights = np.zeros((len(block), first.shape[1]))
        np.put_along_axis(weights, block, 1 / block.shape[1], axis=1)
        parts.append(effects(first @ weights.T, second @ weights.T, paired))
    return Effects(*np.concatenate(parts, axis=1))


def percentile_of(d: float, others: Floats) -> float:
    """The percentage of effects smaller in size than ``d``; equal ones count half."""
    gaps = abs(d) - np.abs(others)
    return float(50 + 50 * np.mean(np.sign(gaps) * (np.abs(gaps) > 1e-9)))
