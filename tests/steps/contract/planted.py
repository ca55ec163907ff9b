"""Steps that give the simulation's truth in the form of each common kind of result.

A step under test reads these and not a fitted or filtered result, so its values hang on no other
step. The file is copied beside the job files, like any user's steps.
"""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from cohort import schema, step
from cohort.simulate import simulate_recording

VERSION = 1
"""Raise it when this file or the simulation gives other values, then update the fingerprints."""

SFREQ = 128.0
FAULTY, NOISY = "F7", "T8"
"""Reading has marked the first channel. Only the result of the kind bad_channels has the second."""
SIMULATION = {
    "duration": 48,
    "sfreq": SFREQ,
    "n_channels": 19,
    "n_sources": 3,
    "muscle": False,
    "bad_channels": [NOISY],
    "bad_segments": 1,
}
BAD_SPAN, GAP, REJECTED_SEGMENT = (12.0, 14.0), (22.0, 23.0), (32.0, 36.0)
EPOCH = np.arange(-96, 129)
"""Samples from the event."""
CONDITIONS = ["standard", "target"]
CLASSES = ["brain", "muscle", "eye", "heart", "line_noise", "channel_noise", "other"]


@cache
def truth_of(subject):
    return simulate_recording(subject=int(subject), **SIMULATION)


def heart_of(truth):
    """The map and the course of a heart, which the simulation lacks."""
    times = np.arange(truth.data.shape[1]) / SFREQ
    from_beat = times % 0.83 - 0.4
    unlike_any_source = np.cos(2.0 * np.arange(len(truth.channels)))
    return unlike_any_source, 150e-6 * np.exp(-0.5 * (from_beat / 0.012) ** 2)


@step(gives="signal")
def planted_signal(raw, source):
    truth = truth_of(source.fields["subject"])
    channels = pd.DataFrame(truth.positions, index=truth.channels, columns=["x", "y", "z"])
    channels["fault"] = np.where(channels.index == FAULTY, "marked bad", "")
    spans = pd.DataFrame([BAD_SPAN, GAP], columns=["start", "stop"])
    spans = spans.assign(kind=["bad", "gap"], reason="planted")
    data = truth.data + np.outer(*heart_of(truth))
    events = truth.events[["onset", "label"]]
    return schema.make_signal(data, SFREQ, channels, events, spans, rank=len(channels))


@step(gives="bad_channels")
def planted_bad_channels(signal):
    bad = np.isin(signal["channel"], [FAULTY, NOISY])
    variables = {
        "bad": schema.variable("channel", bad),
        "reason": schema.labels("channel", np.where(bad, "planted", "")),
    }
    return xr.Dataset(variables, schema.channel_coords(signal))


@step(gives="segments")
def planted_segments(signal):
    starts = np.array([0, 2, 4, 6, 8, 10, 14, 16, 18, 20, *range(24, 48, 2)], dtype=float)
    rejected = (starts >= REJECTED_SEGMENT[0]) & (starts < REJECTED_SEGMENT[1])
    variables = {
        "rejected": schema.variable("segment", rejected),
        "start": schema.variable("segment", starts, "s", "start"),
        "stop": schema.variable("segment", starts + 2, "s", "stop"),
    }
    return xr.Dataset(variables, {"segment": np.arange(len(starts))})


@step(gives="ica")
def planted_ica(signal, source):
    """The true maps: the simulation's sources, and last the heart."""
    truth = truth_of(source.fields["subject"])
    usable = signal["channel_fault"].values == ""
    mixing = np.column_stack([truth.maps, heart_of(truth)[0]])[usable]
    variables = {
        "mixing": schema.variable(("channel", "component"), mixing),
        "unmixing": schema.variable(("component", "channel"), np.linalg.pinv(mixing)),
    }
    coords = schema.channel_coords(signal.isel(channel=usable))
    coords["component"] = np.arange(mixing.shape[1])
    return xr.Dataset(variables, coords, {"sfreq": SFREQ, "reference": "", "fitted_on": "truth"})


@step(gives="components")
def planted_components(ica, source):
    labels = np.array([*truth_of(source.fields["subject"]).sources["kind"], "heart"])
    rejected = labels != "brain"
    probability = np.equal.outer(labels, CLASSES).astype(float)
    variables = {
        "probability": schema.variable(("component", "class"), probability),
        "label": schema.labels("component", labels, "class"),
        "rejected": schema.variable("component", rejected),
        "reason": schema.labels("component", np.where(rejected, "planted", "")),
    }
    coords = {"component": ica["component"].variable, "class": schema.labels("class", CLASSES)}
    return xr.Dataset(variables, coords, {"decomposition": "truth"})


@step(gives="dipoles")
def planted_dipoles(ica, source):
    sources = truth_of(source.fields["subject"]).sources
    # What has no place, such as line noise, fits badly at the origin.
    position = np.nan_to_num(np.vstack([sources[["x", "y", "z"]], np.zeros(3)]))
    is_brain = np.append(sources["kind"] == "brain", False)
    residual_variance = np.where(is_brain, 0.02, 0.5) + 0.001 * np.arange(len(position))
    # The head frame's origin lies about here in MNI coordinates.
    electrodes = schema.positions_of(ica) + np.array([0.0, -0.03, -0.04])
    variables = {
        "position": schema.variable(("component", "axis"), position, "m", "MNI coordinates"),
        "residual_variance": schema.variable(
            "component", residual_variance, long_name="residual variance"
        ),
        "electrode_position": schema.variable(("channel", "axis"), electrodes, "m"),
    }
    coords = {
        "component": ica["component"].variable,
        "axis": schema.labels("axis", ["x", "y", "z"]),
        "channel": ica["channel"].variable,
    }
    return xr.Dataset(variables, coords)


@step(gives="epochs")
def planted_epochs(signal):
    """Trials that touch a span are rejected, and the faulty channel is NaN."""
    cues = schema.events_of(signal)
    samples = np.round(cues["onset"].to_numpy() * SFREQ).astype(int)[:, None] + EPOCH
    kept = schema.good_samples(signal)[samples].all(axis=1)
    data = schema.values_of(signal)[:, samples[kept]].transpose(1, 0, 2)
    data -= data[..., EPOCH <= 0].mean(axis=-1, keepdims=True)
    data[:, signal["channel_fault"].values != ""] = np.nan
    variables = {
        "data": schema.variable(("epoch", "channel", "time"), data, "V", "voltage"),
        "outcome": schema.labels("cue", np.where(kept, "kept", "bad span: planted"), "outcome"),
    }
    coords = {
        "epoch": schema.variable("epoch", np.flatnonzero(kept)),
        "epoch_onset": schema.variable("epoch", cues["onset"][kept], "s"),
        "condition": schema.labels("epoch", cues["label"][kept]),
        "cue": schema.variable("cue", cues.index),
        "cue_onset": schema.variable("cue", cues["onset"], "s"),
        "cue_condition": schema.labels("cue", cues["label"]),
        "channel_unit": signal["channel_unit"].variable,
        "time": schema.variable("time", EPOCH / SFREQ, "s"),
        **schema.channel_coords(signal),
    }
    attrs = {"sfreq": SFREQ, "baseline": [EPOCH[0] / SFREQ, 0.0], "conditions": CONDITIONS}
    return xr.Dataset(variables, coords, attrs)


@step(gives="erp")
def planted_erp(epochs):
    values = schema.values_of(epochs)
    trials = [values[epochs["condition"].values == name] for name in CONDITIONS]
    means = [own.mean(axis=0) for own in trials]
    variables = {
        "data": schema.variable(("condition", "channel", "time"), means, "V", "voltage"),
        "n_trials": schema.variable("condition", [len(own) for own in trials], long_name="trials"),
    }
    coords = {
        "condition": schema.labels("condition", CONDITIONS),
        "channel_unit": epochs["channel_unit"].variable,
        "time": epochs["time"].variable,
        **schema.channel_coords(epochs),
    }
    return xr.Dataset(variables, coords, epochs.attrs)
