import mne
import numpy as np
import pytest

from cohort.errors import DataError
from cohort.methods.ica.whitening import fit_whitening, numerical_rank
from tests.methods.ica.ica_cases import mixture


@pytest.fixture(scope="module")
def recording(shared_data):
    raw = mne.io.read_raw_edf(shared_data / "motor/S001/S001R03.edf", verbose="error")
    return raw.get_data(stop=8000)


@pytest.mark.parametrize("offset", [0, 0.02, 0.25])
@pytest.mark.parametrize("unit", [1, 1e6, 1e-8])
def test_lost_dimensions_are_seen_through_rounding_and_offsets(recording, offset, unit):
    data = unit * (recording + np.random.default_rng(0).uniform(-offset, offset, (64, 1)))

    def stored_and_filtered(values):
        stored = values.astype(np.float32).astype(float)
        return mne.filter.filter_data(stored, 160, 1, None, verbose="error")

    assert numerical_rank(stored_and_filtered(data)) == 64
    data[10] = data[11]
    data[20] = 0.3 * data[19] + 0.7 * data[21]
    data -= data.mean(axis=0)
    assert numerical_rank(data.astype(np.float32)) == 61
    assert numerical_rank(stored_and_filtered(data)) == 61


def test_a_huge_artifact_does_not_hide_the_rest(recording):
    data = recording.copy()
    data[5] += 0.1 * np.random.default_rng(0).normal(size=data.shape[1])
    assert numerical_rank(data) == 64
    assert numerical_rank((data - data.mean(axis=0)).astype(np.float32)) == 63


def test_few_sources_and_flat_channels():
    data = mixture(n_sources=3, n_channels=32)[0].astype(np.float32)
    assert numerical_rank(data) == 3
    data = mixture()[0]
    data[2] = 0.1
    assert numerical_rank(data) == 5
    assert numerical_rank(np.full((4, 100), 0.1)) == numerical_rank(np.zeros((4, 100))) == 0


@pytest.mark.parametrize("rank", [6, 4])
def test_whitening_keeps_the_leading_principal_components(rank):
    data = mixture(n_samples=9000)[0]
    whitening = fit_whitening(data, rank)
    white = np.hstack(list(whitening.pieces(data)))
    np.testing.assert_allclose(white @ white.T / 9000, np.eye(rank), atol=1e-9)
    left, values, right = np.linalg.svd(data - data.mean(1, keepdims=True), full_matrices=False)
    projection = (left * values)[:, :rank] @ right[:rank]
    np.testing.assert_allclose(whitening.backward @ white, projection, atol=1e-14)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.zeros((3, 100)), "flat"),
        (np.full((3, 100), np.nan), "NaN"),
        (np.random.default_rng(0).normal(size=(30, 10)), "more samples"),
    ],
)
def test_unusable_data_are_explained(data, message):
    with pytest.raises(DataError, match=message):
        fit_whitening(data)


@pytest.mark.parametrize("shape", [(100,), (2, 3, 100), (3, 0), (50000, 8)])
def test_other_shapes_are_refused(shape):
    with pytest.raises(DataError, match="channel x time"):
        numerical_rank(np.ones(shape))
