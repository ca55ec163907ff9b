import mne
import numpy as np
import pandas as pd
import pymatreader
import pytest

from cohort.io.export.bids.derivatives import write_derivatives
from cohort.methods.components.mne_ica import as_mne_ica

READERS = {"fif": mne.preprocessing.read_ica, "eeglab": mne.preprocessing.read_ica_eeglab}


@pytest.mark.parametrize("format", READERS)
def test_an_exported_ica_recovers_the_sources(tmp_path, format):
    rng = np.random.default_rng(0)
    mixing, sources = rng.normal(size=(5, 3)), rng.normal(scale=1e-5, size=(3, 50))
    info = mne.create_info(["Fz", "Cz", "Pz", "C3", "C4"], 100, "eeg").set_montage("biosemi32")
    ica = as_mne_ica(info, mixing, np.linalg.pinv(mixing))
    ica.exclude = [1]
    recordings = pd.DataFrame({"subject": ["01"]}, ["01"])
    write_derivatives(tmp_path, "ica", "ica", format, recordings, ["subject"], lambda _: (ica, {}))

    (file,) = tmp_path.glob("sub-01/eeg/*_desc-ica_ica.[fs]*")
    with mne.use_log_level("error"):
        found = READERS[format](file)
        activations = found.get_sources(mne.io.RawArray(mixing @ sources, info)).get_data()
    assert found.ch_names == info.ch_names
    np.testing.assert_allclose(activations, sources, atol=1e-10)
    np.testing.assert_allclose(found.get_components(), mixing, atol=1e-5)
    if format == "fif":
        assert found.exclude == [1]
    else:
        assert pymatreader.read_mat(file)["reject"]["gcompreject"].tolist() == [0, 1, 0]
