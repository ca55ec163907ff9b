"""Write one run's EEG as EEG-BIDS, in BrainVision format."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cohort import schema
from cohort.io.body.convert.dataset import write_json, write_tsv

_TYPES = {name: name.upper() for name in ("eeg", "eog", "ecg", "emg", "resp", "gsr")}
_TYPES |= {"stim": "TRIG", "temperature": "TEMP"}
_SPAN_LABELS = {schema.GAP: "BAD_ACQ_SKIP", schema.JOIN: "boundary", schema.BAD: "BAD"}


def write_eeg(stem: Path, signal: xr.Dataset, metadata: Mapping[str, Any]) -> Path:
    """Write the signal, its channels and its events; return the header file."""
    from pybv import write_brainvision

    channels, sfreq = schema.channels_of(signal), signal.attrs["sfreq"]
    units = channels["unit"].replace({"V": "µV", "1": "n/a"})
    with warnings.catch_warnings(action="ignore"):  # about units other than volts
        write_brainvision(
            data=signal["data"].values,
            sfreq=sfreq,
            ch_names=list(channels.index),
            fname_base=f"{stem.name}_eeg",
            folder_out=stem.parent,
            resolution=1.0,
            unit=list(units),
        )
    types = channels["type"].map(lambda kind: _TYPES.get(kind, "MISC"))
    table = {"name": channels.index, "type": types, "units": units}
    table["status"] = np.where(channels["fault"] == "", "good", "bad")
    write_tsv(
        Path(f"{stem}_channels.tsv"),
        pd.DataFrame(table | {"status_description": channels["fault"]}),
    )
    described = {
        "SamplingFrequency": sfreq,
        "RecordingDuration": signal.sizes["time"] / sfreq,
        "RecordingType": "continuous",
        "EEGReference": signal.attrs.get("online_reference", "n/a"),
        "PowerLineFrequency": "n/a",
        "SoftwareFilters": "n/a",
    }
    for kind in ("EEG", "EOG", "ECG", "EMG"):
        described[f"{kind}ChannelCount"] = int((types == kind).sum())
    write_json(Path(f"{stem}_eeg.json"), described | dict(metadata))
    _write_events(stem, signal)
    return Path(f"{stem}_eeg.vhdr")


def _write_events(stem: Path, signal: xr.Dataset) -> None:
    events, spans = schema.events_of(signal), schema.spans_of(signal)
    marks = {"onset": spans["start"], "duration": spans["stop"] - spans["start"]}
    events = pd.concat([events, pd.DataFrame(marks).assign(label=spans["kind"].map(_SPAN_LABELS))])
    if events.empty:
        return
    # These columns have a meaning of their own in BIDS.
    reserved = {name: f"marker_{name}" for name in ("trial_type", "sample", "response_time", "HED")}
    events = events.rename(columns=reserved).rename(columns={"label": "trial_type"})
    first = ["onset", "duration", "trial_type"]
    events = events[first + [name for name in events if name not in first]].sort_values("onset")
    write_tsv(Path(f"{stem}_events.tsv"), events.round({"onset": 6, "duration": 6}))
    described = {
        name: {"Description": "From the XDF file's markers"} for name in events.columns[2:]
    }
    write_json(Path(f"{stem}_events.json"), described)


def write_electrodes(stem: Path, signal: xr.Dataset) -> None:
    """Write measured positions; ``stem`` names the subject and the session only."""
    channels = schema.channels_of(signal)
    placed = channels[channels["x"].notna()][["x", "y", "z"]]
    write_tsv(Path(f"{stem}_space-CapTrak_electrodes.tsv"), placed.reset_index(names="name"))
    system = {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "m"}
    write_json(Path(f"{stem}_space-CapTrak_coordsystem.json"), system)
