"""Small studies whose effects and faults are known, and the job-file lines that measure them."""

import mne
import numpy as np

import cohort
from tests.support import write_job

CHANNELS = ["Fz", "Cz", "Pz", "Oz", "EOG"]
INPUT = """
[input]
path = "raw"
pattern = "{subject}_{task}_raw.fif"
participants = "people.csv"
"""
TRIALS = """
[conditions]
rare = "r"
frequent = "f"

[steps.epochs]
tmin = -0.5
tmax = 1.0
"""


def record(folder, name, *, sfreq=64.0, labels="rf", spoilt=(), channels=CHANNELS):
    """Twelve trials in 2 µV of noise. Rare ones have 10 µV more from 0.2 to 0.6 s."""
    times = np.arange(round(26 * sfreq)) / sfreq
    data = np.random.default_rng(list(name.encode())).normal(0, 2e-6, (len(channels), len(times)))
    onsets, labels = 1.0 + 2 * np.arange(12), np.resize(list(labels), 12)
    for trial, (onset, label) in enumerate(zip(onsets, labels, strict=True)):
        response = 10e-6 * (label == "r") + 300e-6 * (trial in spoilt)
        data[:, np.abs(times - onset - 0.4) <= 0.2] += response
    types = ["eog" if channel == "EOG" else "eeg" for channel in channels]
    raw = mne.io.RawArray(data, mne.create_info(channels, sfreq, types), verbose="error")
    raw.set_annotations(mne.Annotations(onsets, 0, labels))
    (folder / "raw").mkdir(exist_ok=True)
    raw.save(folder / "raw" / f"{name}_raw.fif", verbose="error")


def study(folder, n_subjects=4, **options):
    for subject in range(1, n_subjects + 1):
        record(folder, f"{subject}_oddball", **options)
    rows = "1,a,20,left\n2,a,35,right\n3,b,50,right\n4,b,,right\n"
    (folder / "people.csv").write_text("subject,group,age,hand\n" + rows)
    return folder


def step(name, use, source=None, lines=""):
    reads = f'from = "{source}"\n' if source else ""
    return f'[steps.{name}]\nuse = "{use}"\n{reads}' + lines.replace("; ", "\n") + "\n"


def amplitude(name="p3", source="epochs", lines=""):
    return step(name, "amplitude", source, f"window = [0.3, 0.5]; {lines}")


def refusal(folder, text):
    """What `cohort check` has against a job."""
    try:
        return "\n".join(cohort.check(write_job(folder, text)).errors)
    except cohort.JobError as error:
        return str(error)
