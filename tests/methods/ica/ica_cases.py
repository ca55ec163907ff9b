"""Mixtures with known sources, for the ICA tests."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def mixture(n_sources=6, n_channels=None, n_samples=6000, seed=0):
    """Return data in volts, sources and maps. Two sources are sub-Gaussian and one is skewed."""
    rng = np.random.default_rng(seed)
    sources = rng.laplace(size=(n_sources, n_samples))
    sources[0] = rng.uniform(-2, 2, n_samples)
    sources[1] = np.sin(0.9 * np.arange(n_samples)) + 0.1 * rng.normal(size=n_samples)
    sources[2] = rng.gamma(2, size=n_samples)
    maps = 1e-5 * rng.normal(size=(n_channels or n_sources, n_sources))
    return maps @ sources, sources, maps


def matched_correlations(first, second):
    """Pair the rows one to one, and return each pair's absolute correlation."""
    correlations = np.abs(np.corrcoef(first, second)[: len(first), len(first) :])
    return correlations[linear_sum_assignment(-correlations)]


def assert_conventions(result):
    mixing, n_components = result.mixing, len(result.unmixing)
    np.testing.assert_allclose(result.unmixing @ mixing, np.eye(n_components), atol=1e-8)
    np.testing.assert_allclose(np.sqrt(np.mean(mixing**2, axis=0)), 1)
    assert (mixing.max(axis=0) > -mixing.min(axis=0)).all()
