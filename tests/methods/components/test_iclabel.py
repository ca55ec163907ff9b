import warnings

import mne
import numpy as np
import pytest

from cohort.errors import DataError
from cohort.methods.components.iclabel import CLASSES, iclabel, iclabel_features
from cohort.methods.components.mne_ica import as_mne_ica
from cohort.methods.signal.filters import apply_fir, fir_kernel
from cohort.simulate import simulate_recording


def planted(sfreq=250.0, duration=60, **settings):
    """A recording, its average-referenced maps, and a matrix that picks out the true sources."""
    recording = simulate_recording(sfreq=sfreq, duration=duration, **settings)
    sources = apply_fir(recording.activity, fir_kernel(sfreq, 0.5))
    maps = recording.maps - recording.maps.mean(axis=0)
    return recording, maps @ sources, maps, np.linalg.pinv(maps)


def as_raw(recording, data):
    return mne.io.RawArray(data, recording.to_mne().info, verbose="error")


def test_equals_mne_icalabel_on_a_fitted_mne_ica(shared_data):
    from mne_icalabel.iclabel import iclabel_label_components

    raw = mne.io.read_raw(next(shared_data.glob("motor/S001/*03.edf")), preload=True).crop(0, 60)
    mne.datasets.eegbci.standardize(raw)
    raw.set_montage("colin27_1005").filter(1, None).set_eeg_reference()
    ica = mne.preprocessing.ICA(12, method="picard", fit_params={"ortho": False, "extended": True})
    ica.random_state = 0
    ica.fit(raw)
    scale = ica.pre_whitener_[0, 0]
    mixing = ica.get_components() * scale
    unmixing = ica.unmixing_matrix_ @ ica.pca_components_[:12] / scale
    positions = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    ours = iclabel(raw.get_data(), 160.0, positions, mixing, unmixing)

    with warnings.catch_warnings(action="ignore"):
        ica.unmixing_matrix_ *= np.sqrt((ica.get_components() ** 2).mean(axis=0))[:, None]
        with_unit_maps = iclabel_label_components(raw, ica, backend="onnx")
    np.testing.assert_allclose(ours, with_unit_maps, atol=1e-4)
    assert {CLASSES[best] for best in ours.argmax(axis=1)} >= {"brain", "eye"}


@pytest.mark.parametrize("sfreq", [100.0, 125.0, 200.0, 250.0, 512.0])
def test_features_equal_those_of_mne_icalabel(sfreq):
    from mne_icalabel.iclabel import get_iclabel_features

    recording, data, maps, _ = planted(sfreq, duration=13, n_channels=19)
    if sfreq == 250:
        data = mne.filter.notch_filter(data, sfreq, 60, notch_widths=1.5, verbose="error")
    maps = maps[:, :3] / maps[:, :3].std(axis=0)
    raw, unmixing = as_raw(recording, data), np.linalg.pinv(maps)
    with warnings.catch_warnings(action="ignore"):
        theirs = get_iclabel_features(raw, as_mne_ica(raw.info, maps, unmixing))
    ours = iclabel_features(data, sfreq, recording.positions, maps, unmixing)
    for our, their in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(our, np.moveaxis(their.squeeze(), -1, 0), atol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sfreq", [128.0, 199.9, 256.021])
def test_names_planted_sources_in_silence(sfreq, capfd):
    recording, data, maps, unmixing = planted(sfreq, line_noise=None)
    probabilities = iclabel(data, sfreq, recording.positions, maps, unmixing)
    labels, kinds = np.array(CLASSES)[probabilities.argmax(axis=1)], recording.sources["kind"]
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)
    assert (labels[kinds == "brain"] == "brain").mean() >= 0.9
    assert list(labels[kinds != "brain"]) == list(kinds[kinds != "brain"])
    assert capfd.readouterr().err == ""


def test_scale_sign_and_reference_of_the_maps_do_not_matter():
    recording, data, maps, unmixing = planted(duration=10, n_channels=19, n_sources=0)
    maps, unmixing, scales = maps[:, :3], unmixing[:3], np.array([-1e-5, 1.0, 300.0])
    expected = iclabel(data, 250, recording.positions, maps, unmixing)
    other = (maps - maps[4]) * scales, unmixing / scales[:, None]
    np.testing.assert_allclose(iclabel(data, 250, recording.positions, *other), expected, atol=1e-5)


def test_refuses_slow_short_and_unplaced_data():
    recording, data, maps, unmixing = planted(duration=10)
    with pytest.raises(DataError, match="at least 100 Hz, got 90"):
        iclabel(data, 90, recording.positions, maps, unmixing)
    with pytest.raises(DataError, match="over 5 s"):
        iclabel(data[:, :500], 250, recording.positions, maps, unmixing)
    with pytest.raises(DataError, match="position"):
        iclabel(data, 250, recording.positions * np.nan, maps, unmixing)


def test_mne_object_unmixes_applies_saves_and_plots(tmp_path, capfd):
    import matplotlib

    matplotlib.use("agg")
    recording, _, maps, unmixing = planted(duration=10, n_channels=19, n_sources=2)
    data = recording.data
    raw = as_raw(recording, data)
    ica = as_mne_ica(raw.info, maps, unmixing)
    assert capfd.readouterr() == ("", "")
    ica.exclude = [1, 6]
    ica.save(tmp_path / "a-ica.fif")
    expected = data - maps[:, [1, 6]] @ unmixing[[1, 6]] @ data
    for each in (ica, mne.preprocessing.read_ica(tmp_path / "a-ica.fif")):
        np.testing.assert_allclose(each.get_components(), maps, atol=1e-9)
        np.testing.assert_allclose(each.get_sources(raw).get_data(), unmixing @ data, atol=1e-13)
        np.testing.assert_allclose(each.apply(raw.copy()).get_data(), expected, atol=1e-13)
    assert ica.plot_components([6], show=False).axes[0].get_title() == "ICA006"
    assert "11 ICA components" in repr(ica)
    with pytest.raises(DataError, match="do not fit"):
        as_mne_ica(raw.info, maps[1:], unmixing)
