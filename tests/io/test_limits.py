"""Past a stated limit the refusal names it and builds nothing large."""

import struct
import tracemalloc

import numpy as np
import pytest

import cohort
from cohort import limits
from cohort.errors import DataError, JobError
from cohort.io.discovery import recordings as discovery
from cohort.parameters import Outline
from cohort.steps.channels.channel_outliers import ChannelOutliers
from cohort.steps.channels.ransac import Ransac
from cohort.steps.signal.crop import Crop
from cohort.steps.signal.highpass import Highpass
from cohort.steps.signal.lowpass import Lowpass
from cohort.steps.signal.resample import Resample
from tests.io.files import (
    discontinuous,
    noise,
    patch,
    read,
    write_brainvision,
    write_cnt,
    write_edf,
    write_fif,
    write_gdf,
    write_set,
)
from tests.support import PROJECT, write_job

JOB = 'preset = "scorepochs"\n[input]\npath = "."\npattern = "{subject}_{task}.edf"\n'


def patched(path, offset, content):
    patch(path, offset, content)
    return path


def reworded(path, old, new):
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    return path


def egi(path, n_channels, n_samples):
    path.write_bytes(struct.pack(">i16xHH6xiH", 4, 20_000, n_channels, n_samples, 0))
    return path


CLAIMS = {
    "channels.edf": lambda path: patched(write_edf(path), 252, b"9999"),
    "rate.edf": lambda path: patched(write_edf(path), 244, b"1e-6    "),
    "duration.edf": lambda path: patched(write_edf(path), 236, b"99999999"),
    "duration of a pause.edf": lambda path: discontinuous(path, 1_999_000),
    "channels.vhdr": lambda path: reworded(write_brainvision(path), "nels=8", "nels=2000000000"),
    "rate.vhdr": lambda path: reworded(write_brainvision(path), "val=10000", "val=0"),
    "duration.set": lambda path: write_set(path, noise(), fdt=True, pnts=1e13),
    "channels.gdf": lambda path: patched(write_gdf(path, noise(), "uV"), 252, b"\xff" * 4),
    "channels.cnt": lambda path: patched(write_cnt(path, np.rint(noise()), 16, 0), 370, b"\0\xff"),
    "values.raw": lambda path: egi(path, 256, 2**31 - 1),
    "rate.fif": lambda path: write_fif(path, sfreq=1e6),
}


def peak_bytes(action):
    action()  # imports are not the refusal's
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", CLAIMS)
def test_a_header_past_a_limit(tmp_path, name):
    path = CLAIMS[name](tmp_path / name)

    def refuse():
        with pytest.raises(DataError, match=f"claims .*{path.stem.split()[0]}.*, and the limit is"):
            read(path)

    assert peak_bytes(refuse) < 1e6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            f"[sweep]\nraw.trigger_mask = {[*range(1, 2001)]}\nraw.montage = {['auto'] * 2000}",
            "4,000,000 combinations, and the limit is 1,000",
        ),
        (
            '[steps.selection_statistics]\ncompare = "task"\nmax_subsets = 1_000_001',
            "max_subsets: should be less than or equal to 1000000",
        ),
        ("[steps.resample]\nsfreq = 1e9", "sfreq: should be less than or equal to 200000"),
    ],
    ids=["sweep", "subsets", "rate"],
)
def test_a_job_past_a_limit(tmp_path, text, message):
    job = write_job(tmp_path, JOB + text)

    def refuse():
        with pytest.raises(JobError, match=message):
            cohort.check(job)

    assert peak_bytes(refuse) < 1e6


@pytest.mark.parametrize(
    ("model", "setting"),
    [
        (Highpass, {"cutoff": 1e-8}),
        (Lowpass, {"cutoff": 1e-8}),
        (Lowpass, {"cutoff": 499.9999999}),
        (Highpass, {"order": 10**12}),
        (Resample, {"sfreq": 1e-12}),
        (Resample, {"sfreq": 0.01}),
        (Resample, {"sfreq": 150_000}),
        (Crop, {"margin": 1e15}),
        (Ransac, {"window": 1e15}),
        (Ransac, {"max_flat": 1e15}),
        (Ransac, {"n_subsets": 10**9}),
        (ChannelOutliers, {"frequencies": (1, 1e15)}),
        (ChannelOutliers, {"frequencies": (600, 700)}),
        (ChannelOutliers, {"threshold": 1e15}),
    ],
)
def test_a_mistyped_exponent_in_a_signal_step(model, setting):
    names = tuple(f"E{number}" for number in range(32))
    hour = Outline(1000.0, 3_600_000, names, ("eeg",) * 32, (True,) * 32, 3600.0, {"go": 2})

    def refuse():
        with pytest.raises(ValueError, match=r"the limit|less than or equal"):
            model(**setting).check(hour)

    assert peak_bytes(refuse) < 1e6


def test_too_many_recordings(tmp_path, monkeypatch):
    monkeypatch.setattr(discovery, "MAX_RECORDINGS", 2)
    for subject in "123":
        (tmp_path / f"{subject}_rest.edf").touch()
    with pytest.raises(JobError, match="3 recordings, and the limit is 2"):
        cohort.check(write_job(tmp_path, JOB))


def test_the_manual_states_every_limit():
    page = (PROJECT / "docs/limits.md").read_text(encoding="utf-8")
    stated = {name: value for name, value in vars(limits).items() if name.startswith("MAX_")}
    stated["MAX_DURATION"] /= 86400
    stated["MAX_TEXT"] /= 2**30
    assert [name for name, value in stated.items() if f"| {value:,.0f}" not in page] == []
