import mne
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from cohort.errors import DataError
from cohort.methods.signal.splines import csd_matrix, fit_sphere, interpolation_matrix, unit_sphere
from cohort.simulate import simulate_recording


@pytest.fixture(scope="module")
def recording():
    return simulate_recording(duration=2, n_channels=64)


def identity_raw(recording):
    return mne.io.RawArray(np.eye(len(recording.channels)), recording.to_mne().info)


def test_spline_equals_mne(recording):
    bad = np.isin(recording.channels, ["Fp1", "C3", "C5", "Oz"])
    raw = identity_raw(recording)
    raw.info["bads"] = list(np.array(recording.channels)[bad])
    expected = raw.interpolate_bads(origin="auto").get_data()[bad][:, ~bad]
    np.testing.assert_allclose(interpolation_matrix(recording.positions, bad), expected, atol=1e-6)


@pytest.mark.parametrize("method", ["spline", "eeglab"])
def test_interpolation_halves_the_error_of_copying_a_neighbour(recording, method):
    bad = np.isin(recording.channels, ["F3", "Cz", "P4"])
    weights = interpolation_matrix(recording.positions, bad, method)
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    error = weights @ recording.clean[~bad] - recording.clean[bad]
    nearest = cdist(recording.positions[bad], recording.positions[~bad]).argmin(axis=1)
    assert error.std() < 0.5 * (recording.clean[~bad][nearest] - recording.clean[bad]).std()


@pytest.mark.parametrize(("n_channels", "stiffness", "n_terms"), [(32, 4, 20), (128, 3, 40)])
def test_csd_equals_mne(n_channels, stiffness, n_terms):
    recording = simulate_recording(duration=1, n_channels=n_channels, n_sources=0)
    raw = identity_raw(recording)
    centre, radius = fit_sphere(recording.positions)
    expected = mne.preprocessing.compute_current_source_density(
        raw, (*centre, radius), 1e-5, stiffness, n_terms
    ).get_data()
    np.testing.assert_allclose(csd_matrix(recording.positions), expected, atol=1e-3)


def test_csd_of_a_spherical_harmonic_is_in_volts_per_square_metre(recording):
    directions = unit_sphere(recording.positions)
    potential = directions[:, 0] * directions[:, 2]  # degree 2, so n(n + 1) = 6
    found = csd_matrix(0.1 * directions + [0, 0.01, 0.04]) @ potential
    upper = directions[:, 2] > 0.3
    np.testing.assert_allclose(found[upper], 6 * potential[upper] / 0.1**2, atol=15)


@pytest.mark.parametrize("stray", [(0, 0, 0), (0.3, 0.2, -0.4), (80, 0, 30)])
def test_a_stray_electrode_does_not_move_the_centre(recording, stray):
    centre, radius = fit_sphere(np.vstack([recording.positions, stray]))
    np.testing.assert_allclose(centre, fit_sphere(recording.positions)[0], atol=1e-9)
    assert 0.09 < radius < 0.1


@pytest.mark.parametrize(
    "names", ["Fpz Fz FCz Cz CPz Pz POz Oz", "C3 Cz C4", "F3 F1 Fz FC3 FC1 FCz"]
)
def test_few_or_coplanar_electrodes_get_a_plausible_centre(recording, names):
    centre, _ = fit_sphere(recording.positions[np.isin(recording.channels, names.split())])
    assert np.linalg.norm(centre - fit_sphere(recording.positions)[0]) < 0.02


def test_refuses_too_few_or_unplaced_channels(recording):
    with pytest.raises(DataError, match="only 2 of 64"):
        interpolation_matrix(recording.positions, np.arange(64) > 1)
    with pytest.raises(DataError, match="no position"):
        csd_matrix(recording.positions * np.nan)
    assert interpolation_matrix(recording.positions, np.zeros(64, bool)).shape == (0, 64)
