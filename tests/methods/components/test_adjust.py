import numpy as np
import pytest
from scipy import stats

from cohort.errors import DataError
from cohort.methods.components.adjust import (
    adjust,
    mixture_threshold,
    scalp_areas,
    temporal_features,
)
from cohort.methods.ica.infomax import infomax
from cohort.methods.signal.filters import apply_fir, fir_kernel
from cohort.simulate import simulate_recording


def in_epochs(activations, length=1250):
    return activations.reshape(len(activations), -1, length).swapaxes(0, 1)


@pytest.mark.parametrize(("seed", "n_channels"), [(10, 19), (11, 32), (12, 32)])
def test_finds_blinks_and_horizontal_movements_after_ica(seed, n_channels):
    recording = simulate_recording(seed=seed, n_channels=n_channels, bad_channels=0, bad_segments=0)
    data = apply_fir(recording.data - recording.data.mean(axis=0), fir_kernel(250, 0.5))
    ica = infomax(data, n_channels - 1)
    found = adjust(in_epochs(ica.unmixing @ data), ica.mixing, recording.positions)

    n_sources = len(recording.sources)
    likeness = np.abs(np.corrcoef(recording.maps.T, ica.mixing.T)[:n_sources, n_sources:])
    component = recording.sources.assign(component=likeness.argmax(axis=1))["component"]
    assert found["blink"][component["blink"]]
    assert found["horizontal eye movement"][component["eye_movement"]]
    flagged = np.any(list(found.values()), axis=0)
    assert flagged[component[recording.sources["kind"] == "brain"]].mean() <= 0.15


@pytest.mark.filterwarnings("error")
def test_finds_a_popping_electrode_whatever_the_scale_and_sign():
    recording = simulate_recording(muscle=False, drift=False, bad_channels=0, bad_segments=0)
    pop = 1e-6 * np.random.default_rng(0).standard_normal(30000)
    pop[7000:7100] += 2e-5
    maps = np.column_stack([recording.maps, np.arange(32) == 31])
    activity = np.vstack([recording.activity, pop])
    scales = np.resize([1e3, -1.0, 1e-2], len(activity))
    found = adjust(in_epochs(activity), maps, recording.positions)
    scaled = adjust(in_epochs(activity / scales[:, None]), maps * scales, recording.positions)
    assert found["discontinuity"][-1]
    np.testing.assert_equal(scaled, found)


def test_areas_of_the_ten_twenty_system():
    recording = simulate_recording(duration=1, n_channels=19)
    names = np.array(recording.channels)
    assert {
        area: " ".join(names[mask]) for area, mask in scalp_areas(recording.positions).items()
    } == {
        "frontal": "Fp1 Fp2 F7 F8",
        "posterior": "P7 P3 Pz P4 P8 O1 O2",
        "left eye": "F7 F3",
        "right eye": "F4 F8",
    }
    with pytest.raises(DataError, match="have none: left eye"):
        scalp_areas(recording.positions[~np.isin(names, ["F7", "F3"])])


def test_temporal_features_leave_out_the_top_percent():
    epochs = np.random.default_rng(0).laplace(size=(150, 1, 2000))
    expected = np.delete(epochs[:, 0], 9, axis=0)
    epochs[9, 0, 0] = 1e3
    found = temporal_features(epochs)
    assert found["TK"][0] == pytest.approx(stats.kurtosis(expected, axis=1).mean(), abs=0.01)
    assert found["MEV"][0] == pytest.approx(
        expected.var(axis=1).max() / expected.var(axis=1).mean()
    )
    with pytest.raises(DataError, match="at least 3, got 2"):
        temporal_features(epochs[:2])


@pytest.mark.filterwarnings("error")
def test_threshold_is_where_the_weighted_densities_cross():
    rng = np.random.default_rng(0)
    values = np.r_[rng.normal(0, 1, 9000), rng.normal(10, 2, 1000)]
    grid = np.linspace(0, 10, 1001)
    crossing = grid[np.argmax(0.1 * stats.norm.pdf(grid, 10, 2) > 0.9 * stats.norm.pdf(grid))]
    assert mixture_threshold(values) == pytest.approx(crossing, abs=0.15)
    assert mixture_threshold(np.full(5, 2.0)) == 2
    for outlier in (8.0, 20.0, 1e3):
        assert values[:30].max() < mixture_threshold(np.r_[values[:30], outlier]) <= outlier
