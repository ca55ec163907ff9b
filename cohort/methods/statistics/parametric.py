"""t-tests, correlations and repeated-measures ANOVA, with effect sizes and 95 % intervals."""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import combinations
from string import ascii_uppercase
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special, stats
from scipy.optimize.elementwise import find_root

from cohort.methods.statistics.cells import CONFIDENCE, Floats, by_cell

_TAILS = ((1 + CONFIDENCE) / 2, (1 - CONFIDENCE) / 2)
_EFFECT = ("effect_size", "effect_size_low", "effect_size_high")
_T_TEST = ("estimate", "ci_low", "ci_high", "t", "df", "p", *_EFFECT)
_ANOVA = ("F", "df_effect", "df_error", "epsilon", "p", *_EFFECT)


def one_sample(values: Floats) -> dict[str, Floats]:
    """Test values (subject, ...), or paired differences, against zero. The effect size is d."""

    def test(complete: Floats, _: Any) -> dict[str, Floats]:
        sample = complete[:, 0]
        mean = sample.mean(axis=0)
        found = stats.ttest_1samp(sample, 0)
        return _t_results(found, mean, sample.std(axis=0, ddof=1), len(sample), len(sample) - 1)

    return by_cell(test, values[:, None], _T_TEST, fewest=2)


def independent(first: Floats, second: Floats) -> dict[str, Floats]:
    """Welch's test of first minus second, each (subject, ...); d uses the pooled deviation."""
    in_first = np.arange(len(first) + len(second)) < len(first)

    def test(complete: Floats, subjects: NDArray[np.bool_]) -> dict[str, Floats]:
        a, b = complete[in_first[subjects], 0], complete[~in_first[subjects], 0]
        if min(len(a), len(b)) < 2:
            return {}
        df = len(a) + len(b) - 2
        pooled = np.sqrt((len(a) * a.var(axis=0) + len(b) * b.var(axis=0)) / df)
        found = stats.ttest_ind(a, b, equal_var=False)
        difference = a.mean(axis=0) - b.mean(axis=0)
        effective_n = 1 / (1 / len(a) + 1 / len(b))
        return _t_results(found, difference, pooled, effective_n, df)

    results = by_cell(test, np.concatenate([first, second])[:, None], _T_TEST, fewest=4)
    sizes = {"n_first": np.isfinite(first).sum(axis=0), "n_second": np.isfinite(second).sum(axis=0)}
    return results | sizes


def _t_results(
    found: Any, estimate: Floats, deviation: Floats, effective_n: float, df: int
) -> dict[str, Floats]:
    """SciPy's test ``found``, with Cohen's d. Cells that vary only by rounding get NaN."""
    varies = deviation > 1e-12 * np.abs(estimate)
    d = np.where(varies, estimate / deviation, np.nan)
    # d√n has a noncentral t distribution. The limits are the noncentralities that put it in a tail.
    root = np.sqrt(effective_n)
    d_limits = [special.nctdtrinc(df, tail, d * root) / root for tail in _TAILS]
    limits = found.confidence_interval(CONFIDENCE)
    values = (*limits, found.statistic, found.df, found.pvalue, d, *d_limits)
    masked = [np.where(varies, value, np.nan) for value in values]
    return dict(zip(_T_TEST, [estimate, *masked], strict=True))


def correlation(values: Floats, other: Floats, ranks: bool = False) -> dict[str, Floats]:
    """Pearson's r, or Spearman's with ``ranks``, of values (subject, ...) and ``other``.

    ``other`` has one value per subject, or the shape of ``values``.
    """
    other = np.broadcast_to(other.T, values.T.shape).T

    def test(complete: Floats, _: Any) -> dict[str, Floats]:
        pairs = complete
        if ranks:
            pairs = stats.rankdata(complete, axis=0)
        found = stats.pearsonr(pairs[:, 0], pairs[:, 1], axis=0)
        r = found.statistic
        # Fisher's z, with Bonett and Wright's wider variance for ranks.
        widening = np.ones_like(r)
        if ranks:
            widening += r**2 / 2
        error = np.sqrt(widening / (len(pairs) - 3))
        low, high = (np.tanh(np.arctanh(r) - special.ndtri(tail) * error) for tail in _TAILS)
        return {"r": r, "ci_low": low, "ci_high": high, "p": found.pvalue}

    return by_cell(test, np.stack([values, other], 1), ("r", "ci_low", "ci_high", "p"), fewest=3)


def repeated_anova(values: Floats, n_factors: int) -> dict[tuple[int, ...], dict[str, Floats]]:
    """Every main effect and interaction of values (subject, factor 0, factor 1 ..., cells ...).

    ``p`` has the Greenhouse-Geisser correction ``epsilon``; the degrees of freedom are given
    without it. The effect size is partial eta squared. Keys are the factors of each effect.
    """
    levels = values.shape[1 : 1 + n_factors]
    flat = values.reshape(len(values), int(np.prod(levels)), *values.shape[1 + n_factors :])
    results = {}
    for order in range(1, n_factors + 1):
        for effect in combinations(range(n_factors), order):
            test = partial(_anova_effect, levels, effect)
            results[effect] = by_cell(test, flat, _ANOVA, fewest=2)
    return results


def _anova_effect(
    levels: Sequence[int], effect: Sequence[int], complete: Floats, _: Any
) -> dict[str, Any]:
    from mne.stats import f_mway_rm

    name = ":".join(ascii_uppercase[factor] for factor in effect)
    f = np.ravel(f_mway_rm(complete, list(levels), [name], return_pvals=False)[0])
    # Orthonormal contrasts among the levels of the effect's factors, and the mean over the others.
    contrasts = []
    for factor, n_levels in enumerate(levels):
        if factor in effect:
            contrasts.append(linalg.helmert(n_levels))
        else:
            contrasts.append(np.full((1, n_levels), n_levels**-0.5))
    # (contrast, measurement) and (subject, measurement, cell) give (subject, contrast, cell).
    scores = np.einsum("km,smc->skc", reduce(np.kron, contrasts), complete)
    # Epsilon is computed here because MNE's omits this centring, so it shrinks as effects grow.
    scores -= scores.mean(axis=0)
    covariance = np.einsum("sjc,skc->jkc", scores, scores)
    df_effect = len(covariance)
    df_error = df_effect * (len(complete) - 1)
    spread = np.trace(covariance)
    f = np.where(spread > 1e-24 * (complete**2).sum(axis=(0, 1)), f, np.nan)
    # Greenhouse and Geisser: ε = (tr S)² / (df · tr S²), for the covariance S of the contrasts.
    epsilon = spread**2 / (df_effect * (covariance**2).sum(axis=(0, 1)))
    p = stats.f.sf(f, epsilon * df_effect, epsilon * df_error)
    eta = f * df_effect / (f * df_effect + df_error)
    limits = [_eta_limit(f, epsilon * df_effect, epsilon * df_error, tail) for tail in _TAILS]
    return dict(zip(_ANOVA, (f, df_effect, df_error, epsilon, p, eta, *limits), strict=True))


def _eta_limit(f: Floats, df_effect: Floats, df_error: Floats, tail: float) -> Floats:
    """Invert the noncentral F; SciPy's own inverse stops at a noncentrality of 10,000."""

    def excess(shift: Floats, f: Floats, df_effect: Floats, df_error: Floats) -> Floats:
        return special.ncfdtr(df_effect, df_error, shift, f) - tail

    given = (f, df_effect, df_error)
    largest = 10 * (f + 1) * df_effect + 100
    shift = find_root(excess, (0, largest), args=given, tolerances={"xrtol": 1e-8}).x
    # An F that is too small for this tail even without any effect has a limit of zero.
    shift = np.where(excess(np.zeros_like(f), *given) <= 0, 0, shift)
    return shift / (shift + df_effect + df_error + 1)
