"""Streams that are on another clock than the EEG, compressed, or named a little differently."""

import gzip
from dataclasses import replace
from xml.etree.ElementTree import SubElement

import numpy as np
import pytest

from cohort.errors import DataError
from cohort.io.body.reading import read_stream
from cohort.io.body.settings import StreamOptions
from cohort.io.settings import ReadOptions
from cohort.io.sidecars import dependencies
from cohort.io.xdf.container import read_container
from cohort.io.xdf.streams import clock_doubt, streams_of
from cohort.notes import warnings_in
from cohort.simulate.xdf import Stream, write_xdf
from tests.io.body.support import labelled, noise_eeg
from tests.io.files import events, source_of, write_edf


@pytest.mark.parametrize(("start", "n_warnings"), [(0, 0), (-3, 0), (5000, 1), (-1.7e9, 1)])
def test_markers_and_other_streams_on_another_clock(recorded, start, n_warnings):
    markers = Stream("marks", "Markers", 0, np.array([["go"]] * 4), start + np.arange(1.0, 9, 2))
    times = start + np.arange(500) / 50
    belt = Stream("belt", "Resp", 50, np.ones((500, 1), np.float32), times, labelled("chest"))
    opened = recorded(noise_eeg(10), markers, belt)
    for signal in (opened.raw, opened.stream("belt")):
        doubts = [text for text in warnings_in(signal.attrs["notes"]) if "different clocks" in text]
        assert len(doubts) == n_warnings


@pytest.mark.parametrize(
    ("host", "measured", "doubt"),
    [("a", "", None), ("b", "ab", None), ("b", "", "different computers"), ("a", "a", "0.250 s")],
)
def test_streams_that_overlap_but_lack_clock_offsets(tmp_path, host, measured, doubt):
    write_xdf(tmp_path / "x.xdf", [noise_eeg(2), replace(noise_eeg(2), name="other")])
    eeg, other = streams_of(read_container(tmp_path / "x.xdf"))
    for stream, name, key in ((eeg, "a", "a"), (other, host, "b")):
        element = SubElement(stream.raw.header, "hostname")
        stream.raw.header.find("hostname").text = element.text = name
        stream.raw.clock[:] = [(0.0, 0.25, 0)] * (key in measured)
    found = clock_doubt(other, eeg, np.array([1.0]), 2)
    assert doubt in found if doubt else found is None


def test_the_simulated_walk_on_its_four_clocks_gets_no_warning(opened):
    for signal in (opened.raw, opened.stream("Motion")):
        assert not [text for text in warnings_in(signal.attrs["notes"]) if "clock" in text]


def test_a_trigger_line_in_a_stream_of_its_own_is_checked_and_mended(recorded, open_recording):
    line = np.full((1000, 1), 255, np.int16)
    line[np.add.outer([200, 400, 600], range(5))] = 253
    opened = recorded(noise_eeg(10), Stream("port", "Markers", 100, line, np.arange(1000) / 100))
    assert "trigger_inverted = 255" in warnings_in(opened.raw.attrs["notes"])[0]
    mended = open_recording(*opened.source.files, trigger_inverted=255)
    assert events(mended.raw) == [(2, "2"), (4, "2"), (6, "2")]


@pytest.mark.parametrize("run", ["01", "1", "2"])
def test_a_compressed_motion_file(tmp_path, run):
    eeg = write_edf(tmp_path / "sub-01/eeg/sub-01_task-go_run-01_eeg.edf")
    stem = tmp_path / f"sub-01/motion/sub-01_task-go_tracksys-cam_run-{run}"
    stem.parent.mkdir()
    files = {
        "motion.tsv.gz": gzip.compress(b"0.5\n0.6\n0.8\n"),
        "motion.json": b'{"SamplingFrequency": 10}',
        "channels.tsv": b"name\tcomponent\ttype\ttracked_point\tunits\nx\tx\tPOS\thand\tm\n",
    }
    for ending, content in files.items():
        stem.with_name(f"{stem.name}_{ending}").write_bytes(content)
    source = source_of(eeg, bids_root=tmp_path)
    if run == "2":
        with pytest.raises(DataError, match=r"another task or run: \S+motion\.tsv\.gz"):
            read_stream(source, "cam", StreamOptions())
        return
    (stream,) = read_stream(source, "cam", StreamOptions())
    assert (stream.values.tolist(), stream.stamps.tolist()) == ([[0.5, 0.6, 0.8]], [0, 0.1, 0.2])
    assert len(dependencies(source, ReadOptions())) == 4
