"""ICLabel against mne-icalabel, in CPU time: ten minutes of 64 simulated channels."""

import time
import warnings

import numpy as np
from mne_icalabel.iclabel import iclabel_label_components

from cohort.methods.components.iclabel import iclabel
from cohort.methods.components.mne_ica import as_mne_ica
from cohort.simulate import simulate_recording


def main() -> None:
    recording = simulate_recording(duration=600, n_channels=64)
    raw = recording.to_mne().set_eeg_reference(verbose="error")
    maps = recording.maps - recording.maps.mean(axis=0)
    maps /= maps.std(axis=0)
    data, unmixing = raw.get_data(), np.linalg.pinv(maps)
    ica = as_mne_ica(raw.info, maps, unmixing)

    start = time.process_time()
    ours = iclabel(data, recording.sfreq, recording.positions, maps, unmixing)
    middle = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        theirs = iclabel_label_components(raw, ica, backend="onnx")
    own, peer = middle - start, time.process_time() - middle
    print(f"{len(ours)} components: cohort {own:.2f} s, mne-icalabel {peer:.2f} s")
    print(f"{peer / own:.1f} times as fast; largest difference {np.abs(ours - theirs).max():.1e}")


if __name__ == "__main__":
    main()
