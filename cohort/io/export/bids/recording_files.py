"""One recording's signal, epochs, ERP or ICA, with the files that BIDS puts beside it."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy.io import loadmat, savemat

from cohort.errors import JobError
from cohort.io.export.bids.derivative_folder import write_json, write_tsv
from cohort.io.export.bids.respelling import respell
from cohort.io.export.names import respelled
from cohort.io.files.disk import cut_short
from cohort.schema import to_samples

_BYTES_PER_SAMPLE = 4
_CHANNEL_TYPES = {"stim": "TRIG", "csd": "EEG"} | {
    kind: kind.upper() for kind in ("eeg", "eog", "ecg", "emg", "resp", "gsr")
}


def write_recording(instance: Any, main: Path, about: Mapping[str, Any], verbatim: bool) -> None:
    """Write an MNE object, or a list of Evoked. ``about`` goes into the JSON sidecar."""
    instances = instance if isinstance(instance, list) else [instance]
    first, stem = instances[0], main.name.rpartition("_")[0]
    sidecar = {
        "SamplingFrequency": first.info["sfreq"],
        "EEGReference": "n/a",
        "PowerLineFrequency": first.info["line_freq"] or "n/a",
        "SoftwareFilters": "n/a",
    }
    events_file = main.with_name(f"{stem}_events.tsv")
    if isinstance(first, mne.io.BaseRaw):
        sidecar |= {"RecordingType": "continuous", "RecordingDuration": first.duration}
        notes = first.annotations
        events = {"onset": notes.onset, "duration": notes.duration, "trial_type": notes.description}
        write_tsv(events_file, pd.DataFrame(events), verbatim)
    elif isinstance(first, mne.BaseEpochs):
        sidecar |= {"RecordingType": "epoched", "EpochLength": first.tmax - first.tmin}
        write_tsv(events_file, _trials(first), verbatim)
    # After the events, whose table keeps the true labels; the channels' must match the data's.
    sidecar |= respell(instances, main)
    write_tsv(main.with_name(f"{stem}_channels.tsv"), _channels(first.info, main.suffix), verbatim)
    write_json(main.with_suffix(".json"), sidecar | dict(about))
    _write_data(instance, main)


def _write_data(instance: Any, main: Path) -> None:
    if isinstance(instance, list):
        mne.write_evokeds(main, instance)
    elif isinstance(instance, mne.preprocessing.ICA):
        _write_ica(instance, main)
    elif main.suffix == ".vhdr":
        _write_brainvision(instance, main)
    elif main.suffix != ".fif":
        instance.export(main)
    else:
        if isinstance(instance, mne.io.BaseRaw):
            instance.save(main, split_naming="bids")
        else:
            instance.save(main, split_naming="neuromag")
        # Parts that are named as in BIDS all have a number.
        if not main.exists():
            raise JobError(f"{main.name} passes the 2 GB of a FIF file. Use brainvision.")


def _write_brainvision(raw: mne.io.BaseRaw, main: Path) -> None:
    """MNE rounds markers down, which puts 0.29 s on sample 28 at 100 Hz, and keeps their commas."""
    marks, true, sfreq = raw.annotations, raw.annotations.copy(), raw.info["sfreq"]
    first = to_samples(true.onset, sfreq).clip(0, raw.n_times - 1)
    stop = to_samples(true.onset + true.duration, sfreq).clip(first, raw.n_times)
    # A quarter of a sample late, which gives that sample whether it is rounded down or off.
    marks.onset = (first + 0.25) / sfreq
    marks.duration = (stop - first + 0.25) / sfreq
    marks.description = np.array(
        [text.replace(",", r"\1").replace("\n", " ") for text in true.description], dtype=str
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered unsupported non-voltage units")
        raw.export(main)
    # The writer says nothing if the disk has no room for the last samples.
    if main.with_suffix(".eeg").stat().st_size < _BYTES_PER_SAMPLE * len(raw.ch_names) * len(raw):
        raise cut_short()
    marks.onset, marks.duration, marks.description = true.onset, true.duration, true.description


def _write_ica(ica: mne.preprocessing.ICA, main: Path) -> None:
    if main.suffix == ".fif":
        ica.save(main)
        return
    # EEGLAB has no file for a decomposition alone, so the maps stand in for the data.
    mixing = ica.get_components()
    n_channels, n_components = mixing.shape
    mne.io.RawArray(1e-6 * mixing, ica.info).export(main)
    content = {name: value for name, value in loadmat(main).items() if not name.startswith("__")}
    content |= {
        "icawinv": mixing,
        "icaweights": ica.unmixing_matrix_ @ ica.pca_components_[:n_components],
        "icasphere": np.eye(n_channels),
        "icachansind": np.arange(1.0, n_channels + 1),
        "reject": {"gcompreject": np.isin(range(n_components), ica.exclude).astype(float)},
    }
    savemat(main, content, appendmat=False)


def _trials(epochs: mne.BaseEpochs) -> pd.DataFrame:
    """A row per epoch, with the onset in the continuous recording."""
    names = {code: name for name, code in epochs.event_id.items()}
    trials = pd.DataFrame(
        {
            "onset": epochs.events[:, 0] / epochs.info["sfreq"],
            "duration": 0.0,
            "trial_type": [names[code] for code in epochs.events[:, 2]],
        }
    )
    if epochs.metadata is None:
        return trials
    columns = epochs.metadata.reset_index(drop=True)
    columns = columns.drop(columns=["onset", "duration"], errors="ignore")
    # The events' own trial_type is not the condition, which has that name here.
    names = respelled(columns, lambda name: f"event_{name}" if name in trials else name)
    return trials.join(columns.rename(columns=names))


def _channels(info: mne.Info, suffix: str) -> pd.DataFrame:
    types = np.array(info.get_channel_types())
    in_volts = [channel["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V for channel in info["chs"]]
    is_bad = [name in info["bads"] for name in info.ch_names]
    voltage_unit = "V" if suffix == ".fif" else "µV"
    return pd.DataFrame(
        {
            "name": info.ch_names,
            "type": [_CHANNEL_TYPES.get(kind, "MISC") for kind in types],
            "units": np.where(in_volts, voltage_unit, "n/a"),
            "status": np.where(is_bad, "bad", "good"),
        }
    )
