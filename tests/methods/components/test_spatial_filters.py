import numpy as np
import pytest
from statsmodels.multivariate.cancorr import CanCorr

from cohort.errors import DataError
from cohort.methods.components.spatial_filters import cca, component_shares, spoc, ssd
from cohort.methods.signal.filters import apply_fir, fir_kernel

SFREQ, N = 100, 20000
STRETCHES = [(0, 9000), (9500, N)]


@pytest.fixture(scope="module")
def planted():
    """Average-referenced data whose source 0 is a weak rhythm that follows a target."""
    rng = np.random.default_rng(0)
    sources, mixing = rng.standard_normal((2, 8, N))[0], rng.standard_normal((9, 8))
    mixing -= mixing.mean(axis=0)
    target = np.sin(np.arange(N) / 150)
    rhythm = apply_fir(rng.standard_normal(N), fir_kernel(SFREQ, 9, 12))
    sources[0] = 3 * rhythm * np.sqrt(1.1 + target) + 0.2 * sources[0]
    data = 1e-6 * mixing @ sources
    data[:, 9000:9500] = rng.normal(0, 1e-3, (9, 500))
    return data, mixing, sources, target


def check(found, planted, source):
    data, mixing, sources, _ = planted
    assert abs(np.corrcoef(found.patterns[:, 0], mixing[:, source])[0, 1]) > 0.98
    assert abs(np.corrcoef(found.filters[0] @ data[:, :9000], sources[source, :9000])[0, 1]) > 0.9
    np.testing.assert_allclose(found.filters @ found.patterns, np.eye(found.scores.size), atol=1e-8)
    shares = component_shares(found.patterns, mixing, np.linalg.pinv(mixing))
    assert shares[0, source] > 0.7


def test_ssd_finds_the_rhythm(planted):
    found = ssd(planted[0], SFREQ, (9, 12), STRETCHES)
    check(found, planted, 0)
    assert found.scores.size == 8 and found.scores[0] > 3 * found.scores[1]


def test_spoc_finds_the_source_whose_power_follows_the_target(planted):
    target = np.where(np.arange(N) < 300, np.nan, -planted[3])
    found = spoc(planted[0], target, SFREQ, (9, 12), STRETCHES)
    check(found, planted, 0)
    assert found.scores[0] < -0.6 and np.abs(found.scores[1:]).max() < 0.4


def test_cca_agrees_with_statsmodels(planted):
    data, _, sources, _ = planted
    other = np.random.default_rng(1).standard_normal((3, N))
    other[1] = 1e3 * (other[1] + 2 * sources[4])
    found, loadings = cca(data, other, STRETCHES)
    check(found, planted, 4)
    good = np.r_[:9000, 9500:N]
    peer = CanCorr(other[:, good].T, 1e6 * data[:8, good].T)
    np.testing.assert_allclose(found.scores, peer.cancorr, atol=1e-8)
    direct = np.corrcoef(found.filters[0] @ data[:, good], other[1, good])[0, 1]
    assert loadings[1, 0] == pytest.approx(np.sign(direct), abs=0.01)


def test_impossible_requests_name_their_cause(planted):
    data, _, _, target = planted
    with pytest.raises(DataError, match="Nyquist"):
        ssd(data, SFREQ, (40, 49))
    with pytest.raises(DataError, match="longer recording"):
        ssd(data[:, :1000], SFREQ, (9, 12))
    with pytest.raises(DataError, match="constant"):
        spoc(data, 0 * target, SFREQ, (9, 12))
    with pytest.raises(DataError, match="share only 0"):
        cca(data, np.full((1, N), np.nan))
