import mne
import numpy as np
import pytest

from cohort.errors import DataError
from cohort.methods.ica.infomax import infomax
from tests.methods.ica.ica_cases import assert_conventions, matched_correlations, mixture


def relative_gradient(sources):
    """Of the extended Infomax loss, in float64, with each source at its best scale and sign."""
    sources = sources - sources.mean(axis=1, keepdims=True)
    y = sources / sources.std(axis=1, keepdims=True)
    signs = np.sign(np.mean(1 - np.tanh(y) ** 2 - y * np.tanh(y), axis=1, keepdims=True))
    for _ in range(100):
        y /= np.mean(y * (y + signs * np.tanh(y)), axis=1, keepdims=True) ** 0.3
    return (y + signs * np.tanh(y)) @ y.T / y.shape[1] - np.eye(len(y))


@pytest.mark.parametrize("solver", ["picard", "python-picard", "mne"])
def test_sub_and_super_gaussian_sources_are_found(solver):
    data, sources, maps = mixture(n_channels=8, n_samples=4000)
    data += 0.01
    data.flags.writeable = False
    result = infomax(data, 6, solver=solver)
    assert result.converged
    assert matched_correlations(result.unmixing @ data, sources).min() > 0.99
    assert matched_correlations(result.mixing.T, maps.T).min() > 0.98
    assert (np.diff((result.unmixing @ data).var(axis=1)) < 0).all()
    assert_conventions(result)


@pytest.mark.parametrize("solver", ["picard", "python-picard", "mne"])
def test_reaching_the_limit_is_reported(solver):
    result = infomax(mixture()[0], 6, solver=solver, max_iter=3)
    assert (result.n_iter, result.converged) == (3, False)


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_the_tolerance_holds_in_double_precision(tol):
    data = mixture(n_sources=12)[0]
    result = infomax(data, 12, tol=tol)
    assert result.converged
    assert np.abs(relative_gradient(result.unmixing @ data)).max() < 2 * tol


def test_python_picard_is_matched_on_real_data(shared_data):
    raw = mne.io.read_raw_edf(shared_data / "motor/S002/S002R03.edf", preload=True, verbose="error")
    data = raw.filter(1.5, None, verbose="error").get_data()
    ours, theirs = (infomax(data, 20, solver=solver) for solver in ("picard", "python-picard"))
    assert ours.converged
    np.testing.assert_allclose(ours.mixing, theirs.mixing, atol=0.01)
    assert matched_correlations(ours.unmixing @ data, theirs.unmixing @ data).min() > 0.9999


def test_the_result_is_repeatable_and_free_of_the_unit():
    data = mixture()[0]
    result = infomax(data, 6, seed=4)
    np.testing.assert_array_equal(infomax(np.asfortranarray(data), 6, seed=4).mixing, result.mixing)
    np.testing.assert_allclose(infomax(data * 1e6, 6, seed=4).mixing, result.mixing, atol=1e-3)


def test_an_earlier_solution_shortens_the_fit():
    data = mixture(n_sources=16, n_samples=10000)[0]
    earlier = infomax(data, 16)
    cold, warm = (infomax(data[:, 500:], 16, start=start) for start in (None, earlier.unmixing))
    assert warm.n_iter < cold.n_iter
    np.testing.assert_allclose(warm.mixing, cold.mixing, atol=1e-3)


@pytest.mark.parametrize("rows", [[0, 1, 2], [0, 0, 1, 2, 3, 4], [0, 1, 2, 3, 4, 5, 5, 2]])
def test_a_start_of_another_rank_is_completed(rows):
    data, sources, maps = mixture(n_channels=8)
    result = infomax(data, 6, start=np.linalg.pinv(maps)[rows])
    assert matched_correlations(result.unmixing @ data, sources).min() > 0.99


def test_gaussian_sources_and_a_spike_do_not_stall_the_fit():
    data, sources, maps = mixture(n_sources=12)
    sources[6:] = np.random.default_rng(1).normal(size=sources[6:].shape)
    sources[5, 100] = 1e3
    data = maps @ sources
    result = infomax(data, 12)
    assert result.converged
    assert matched_correlations(sources[:6], result.unmixing @ data).min() > 0.98


def test_bad_settings_are_explained():
    data = mixture()[0]
    with pytest.raises(DataError, match="Did you mean 'picard'"):
        infomax(data, 6, solver="pickard")
    with pytest.raises(DataError, match="component x 6 channels"):
        infomax(data, 6, start=np.eye(5))
    with pytest.raises(DataError, match="max_iter"):
        infomax(data, 6, max_iter=0)
