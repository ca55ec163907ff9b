"""A limit on the size of files stands in for a disk that fills up."""

import resource
from contextlib import contextmanager
from zipfile import ZipFile

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cohort.errors import JobError
from cohort.io.export import FORMATS, export_dataset
from cohort.io.export.bids.derivatives import write_derivatives

DATA = np.random.default_rng(0).normal(size=(3, 1000))


@contextmanager
def room_for(n_bytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def assert_nothing_changes(folder, write, size):
    """The end of a file matters most: some libraries lose it without a word."""
    before = contents(folder)
    for room in (500, size // 2, size - 20):
        for target in ("earlier", "new"):
            with pytest.raises(JobError, match=f"Cannot write .*{target}"), room_for(room):
                write(folder / target)
            assert contents(folder) == before


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("suffix", FORMATS)
def test_tables_and_arrays(tmp_path, suffix):
    result = xr.Dataset({"x": (("recording", "time"), DATA[:, :200])}).chunk(recording=1)

    def write(folder):
        export_dataset(result, folder / f"x{suffix}")

    write(tmp_path / "earlier")
    (file,) = tmp_path.glob("earlier/*")
    size = file.stat().st_size
    if suffix == ".xlsx":  # Its sheets are first written uncompressed.
        with ZipFile(file) as archive:
            size = max(entry.file_size for entry in archive.infolist())
    assert_nothing_changes(tmp_path, write, size)


@pytest.mark.parametrize("format", ["fif", "brainvision", "eeglab"])
def test_derivatives(tmp_path, format):
    raw = mne.io.RawArray(1e-6 * DATA, mne.create_info(3, 100, "eeg"), verbose="error")
    recordings = pd.DataFrame({"subject": ["01"]}, ["01"])

    def write(root):
        write_derivatives(root, "x", "signal", format, recordings, ["subject"], lambda _: (raw, {}))

    write(tmp_path / "earlier")
    assert_nothing_changes(tmp_path, write, max(p.stat().st_size for p in tmp_path.rglob("*.*")))
