"""Fixtures: a simulated walk, and its streams as a job would read them."""

import pytest

from cohort.io.reading import read_recording
from cohort.io.settings import ReadOptions
from cohort.io.source import Source
from cohort.simulate import simulate_walk
from cohort.simulate.xdf import write_xdf
from cohort.steps.body.motion import Motion, motion
from cohort.steps.body.stream import StreamParameters, stream


class Quiet:
    def log(self, message):
        pass


class Opened:
    """A recording read as a job would, without a store."""

    def __init__(self, *files, bids_root=None, **options):
        runs = tuple({"run": str(number)} for number in range(len(files))) * (len(files) > 1)
        self.source = Source("01", {"subject": "01"}, files, runs, bids_root=bids_root)
        self.raw = read_recording(self.source, ReadOptions(**options))

    def stream(self, name, onto=None, **params):
        signal = self.raw if onto is None else onto
        return stream(signal, self.source, StreamParameters(name=name, **params), Quiet())


@pytest.fixture(scope="session")
def open_recording():
    return Opened


@pytest.fixture(scope="session")
def walk(tmp_path_factory):
    dropouts = {"Motion": (12, 14), "EEG": (20, 20.4), "Eyes": (30, 31), "ECG": (5, 8)}
    path = tmp_path_factory.mktemp("walk") / "sub-01_task-walk.xdf"
    return simulate_walk(path, duration=40, n_channels=19, dropouts=dropouts, bad_segments=0)


@pytest.fixture(scope="session")
def opened(walk):
    return Opened(walk.path)


@pytest.fixture(scope="session")
def moved(opened):
    return motion(opened.stream("Motion"), Motion())


@pytest.fixture
def recorded(tmp_path):
    def write_and_open(*streams):
        write_xdf(tmp_path / "x.xdf", streams)
        return Opened(tmp_path / "x.xdf")

    return write_and_open
