import numpy as np
import pytest

from cohort.methods.ica.information import mutual_information, pairwise_mutual_information
from tests.methods.ica.ica_cases import mixture


@pytest.mark.parametrize("correlation", [0, 0.3, 0.7])
def test_correlated_gaussians_have_their_known_information(correlation):
    covariance = [[1, correlation], [correlation, 1]]
    data = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 100_000).T
    expected = -np.log2(1 - correlation**2) / 2
    assert mutual_information(data, np.eye(2)) == pytest.approx(expected, rel=0.05, abs=1e-3)


def test_dependence_without_correlation_is_seen_whatever_the_scale():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(3, 20_000))
    data[:2] *= rng.choice([0.2, 2], 20_000)
    data[0, 5] = 1e6
    information = pairwise_mutual_information(data, np.diag([1e-6, 1, 1e3]))
    assert information[0, 1] == information[1, 0] > 0.2
    assert np.abs(information[2, :2]).max() < 0.005


@pytest.mark.parametrize("n_samples", [500, 6000])
def test_unmixing_removes_the_information(n_samples):
    data, _, maps = mixture(n_sources=20, n_samples=n_samples)
    assert abs(mutual_information(data, np.linalg.inv(maps))) < 0.005
    assert mutual_information(data, np.eye(20)) > 0.03


def test_one_component_has_no_pair():
    assert np.isnan(mutual_information(mixture()[0], np.ones((1, 6))))
