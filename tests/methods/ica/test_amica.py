import io
import os
import subprocess
import sys

import mne
import numpy as np
import pytest

from cohort.errors import DataError
from cohort.methods import amica
from cohort.methods.ica.blocks import Blocks
from cohort.methods.ica.mixture import Model, gather
from cohort.methods.ica.whitening import fit_whitening
from tests.methods.ica import amica_oracle
from tests.methods.ica.ica_cases import assert_conventions, matched_correlations, mixture

SCHEDULES = ["plain", "accelerated"]


@pytest.fixture(scope="module")
def eeglab_volts(shared_data):
    path = shared_data / "eeglab" / "eeglab_data.set"
    return mne.io.read_raw_eeglab(path, verbose="error").get_data()


@pytest.fixture(scope="module")
def eeglab_fit(eeglab_volts):
    return amica(eeglab_volts * 1e6, max_iter=200)


@pytest.mark.parametrize(("rank", "n_samples"), [(3, 100), (19, 1025), (70, 1500), (130, 1300)])
def test_one_pass_equals_the_oracle(rank, n_samples):
    rng = np.random.default_rng(rank)
    data = rng.laplace(size=(rank, n_samples))
    data[0, 7] = 500
    kept = rng.random(n_samples) > 0.1
    kept[7] = True
    whitening = fit_whitening(data)
    model = Model(
        weights=np.eye(rank) + 0.05 * rng.normal(size=(rank, rank)),
        centre=0.1 * rng.normal(size=rank),
        alpha=rng.dirichlet([3, 3, 3], rank),
        mu=rng.normal(size=(rank, 3)),
        beta=rng.uniform(0.5, 3, (rank, 3)),
        rho=rng.uniform(0.8, 2.2, (rank, 3)).clip(1, 2),
    )
    found = gather(Blocks(data, whitening, kept), model)
    white = whitening.forward @ (data - whitening.mean[:, None])
    expected = amica_oracle.expectations(white[:, kept], **vars(model))
    assert found.likelihood == pytest.approx(expected["likelihoods"].mean() / rank, abs=1e-6)
    # The nearest sample to a density's centre dominates this one, and so does its rounding.
    errors = np.abs(found.score_over_y / expected.pop("score_over_y") - 1)
    assert np.median(errors) < 1e-5
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(found, name), values, rtol=1e-4, atol=2e-5, err_msg=name)


def test_updates_and_rejection_follow_the_oracle():
    data = mixture(n_sources=4, n_samples=3000)[0]
    whitening = fit_whitening(data)
    white = whitening.forward @ (data - whitening.mean[:, None])
    weights, history, kept = amica_oracle.fit(white, Model.draw(4, 0), n_iter=60, n_reject=3)
    assert (np.diff(history) > 0).all()
    result = amica(data, max_iter=60, n_reject=3)
    assert result.rejected.any()
    np.testing.assert_array_equal(result.rejected, ~kept)
    volume = np.linalg.slogdet(np.cov(data, bias=True))[1] / 2
    np.testing.assert_allclose(result.log_likelihood, history - volume / 4, rtol=0, atol=1e-5)
    assert matched_correlations(result.unmixing @ data, weights @ white).min() > 1 - 1e-7


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_planted_sources_come_from_rank_deficient_data(schedule):
    data, sources, maps = mixture(n_channels=9)
    data = (data - data.mean(axis=0)).astype(np.float32)
    data.flags.writeable = False
    result = amica(data, max_iter=300, schedule=schedule)
    assert result.mixing.shape == (9, 6)
    assert matched_correlations(result.unmixing @ data, sources).min() > 0.995
    assert matched_correlations(result.mixing.T, maps.T).min() > 0.99
    assert not result.rejected.any()
    assert (np.diff((result.unmixing @ data).var(axis=1)) < 0).all()
    assert_conventions(result)


def test_the_fortran_program_is_matched(shared_data, eeglab_volts, eeglab_fit):
    folder = shared_data / "reference" / "amica"
    weights, sphere = (np.fromfile(folder / name).reshape(32, 32, order="F") for name in "WS")
    assert eeglab_fit.log_likelihood[-1] >= -3.403
    np.testing.assert_allclose(
        eeglab_fit.log_likelihood[5:], np.fromfile(folder / "LL")[5:], rtol=0, atol=1e-3
    )
    sources = eeglab_fit.unmixing @ eeglab_volts
    assert matched_correlations(sources, weights @ sphere @ eeglab_volts).min() > 0.99


def test_volts_and_microvolts_give_the_same_components(eeglab_volts, eeglab_fit):
    result = amica(eeglab_volts, max_iter=200)
    np.testing.assert_allclose(result.mixing, eeglab_fit.mixing, atol=0.02)
    sources = (fit.unmixing @ eeglab_volts for fit in (result, eeglab_fit))
    assert matched_correlations(*sources).min() > 0.9999
    # The two inputs differ by a rounding, which the updates slowly amplify.
    difference = np.abs(result.log_likelihood - np.log(1e6) - eeglab_fit.log_likelihood)
    assert difference[:20].max() < 1e-7
    assert difference.max() < 1e-4


def test_the_accelerated_schedule_is_ahead_in_half_the_iterations(eeglab_volts, eeglab_fit):
    result = amica(eeglab_volts * 1e6, max_iter=100, schedule="accelerated")
    assert result.log_likelihood[-1] > eeglab_fit.log_likelihood[-1]
    assert (np.diff(result.log_likelihood) >= 0).all()


def test_the_accelerated_schedule_ends_by_itself():
    result = amica(mixture()[0], schedule="accelerated")
    assert result.converged
    assert result.n_iter == len(result.log_likelihood) < 2000


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_rejection_finds_a_burst_and_saves_the_sources(schedule):
    data, sources, _ = mixture()
    burst = np.zeros(data.shape[1], bool)
    burst[1000:1060] = True
    data[:, burst] += 1e-3 * np.random.default_rng(1).normal(size=(6, 60))
    result = amica(data, max_iter=400, n_reject=5, schedule=schedule)
    assert result.rejected[burst].all()
    assert result.rejected[~burst].mean() < 0.1
    found = result.unmixing @ data[:, ~burst]
    assert matched_correlations(found, sources[:, ~burst]).min() > 0.99
    lenient = amica(data, max_iter=20, n_reject=5, reject_threshold=8, schedule=schedule)
    assert 0 < lenient.rejected.sum() < result.rejected.sum()


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_a_resumed_fit_is_exactly_an_uninterrupted_one(schedule):
    data = mixture(n_channels=7, n_samples=2000)[0]
    settings = {"max_iter": 110, "n_reject": 4, "seed": 3, "schedule": schedule}
    states = []
    whole = amica(data, checkpoint=states.append, **settings)
    assert len(states) == whole.n_iter
    for index in (0, 1, 4, 11, 12, 13, 48, 70, 101, -1):
        stored = io.BytesIO()
        np.savez(stored, **states[index])
        stored.seek(0)
        later = []
        resumed = amica(data, resume=np.load(stored), checkpoint=later.append, **settings)
        assert len(later) == len(states[index:]) - 1
        for name, value in vars(whole).items():
            np.testing.assert_array_equal(getattr(resumed, name), value, err_msg=name)


def test_a_foreign_state_is_refused():
    data, states = mixture()[0], []
    amica(data, max_iter=3, checkpoint=states.append)
    with pytest.raises(DataError, match="other data or settings"):
        amica(mixture(seed=1)[0], resume=states[-1])
    with pytest.raises(DataError, match="other data or settings"):
        amica(data, n_reject=2, resume=states[-1])
    with pytest.raises(DataError, match="lacks"):
        amica(data, resume={})


def test_the_seed_decides_the_start():
    data = mixture()[0]
    first, again, other = (amica(data, max_iter=5, seed=seed).unmixing for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("fault", ["dropout", "spike", "two levels", "one channel"])
def test_degenerate_signals_give_a_finite_fit(schedule, fault):
    data = mixture(n_samples=2000)[0]
    if fault == "dropout":
        data[:, 500:1200] = 0
    elif fault == "spike":
        data[2, 100] = 0.3
    elif fault == "two levels":
        data[3] = 1e-5 * np.sign(np.sin(np.arange(2000) / 20))
    else:
        data = data[:1]
    result = amica(data, max_iter=300, schedule=schedule)
    assert result.log_likelihood[-1] > result.log_likelihood[0]
    assert_conventions(result)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"schedule": "accelerate"}, "Did you mean 'accelerated'"),
        ({"max_iter": 0}, "max_iter"),
        ({"n_reject": -1}, "n_reject"),
        ({"reject_threshold": 0}, "reject_threshold"),
        ({"rank": 7}, "span 6"),
        ({"n_reject": 50, "reject_threshold": 0.01}, "Raise its threshold"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(DataError, match=message):
        amica(mixture()[0], **settings)


def test_kernels_run_with_nowhere_to_cache_them():
    # Leaves numba only its locator for notebooks, as if no folder were writable.
    environment = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}
    code = """
import numpy as np
from cohort.methods.ica.kernels import infomax_pass
values = np.ones((1, 4), np.float32)
infomax_pass(values, 4, np.zeros((2, 1)))
assert infomax_pass.stats.cache_path is None
assert np.allclose(values, np.tanh(1))
"""
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
