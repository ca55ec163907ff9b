import gzip
from dataclasses import replace

import numpy as np
import pytest
import pyxdf

from cohort.errors import DataError
from cohort.io.settings import ReadOptions
from cohort.io.xdf.container import read_container
from cohort.io.xdf.eeg import open_xdf
from cohort.io.xdf.streams import streams_of
from cohort.notes import is_warning
from cohort.simulate.xdf import Stream, write_xdf

FILES = ["clock_resets", "empty_streams", "minimal", "muse_eeg_imu", "ssvep_example"]


def eeg_stream(samples=range(5000), rate=250.0, name="amp"):
    """Channel 0 counts the samples, in µV."""
    index = np.array(samples)
    values = np.column_stack([index, np.sin(index)]).astype(np.float32)
    channels = [{"label": label, "unit": "microvolts"} for label in ("Cz", "Pz")]
    return Stream(name, "EEG", 250, values, 50 + index / rate, channels)


def markers(times, rows, rate=0, **more):
    return Stream("marks", "Markers", rate, np.array(rows), 50 + np.array(times, float), **more)


@pytest.fixture
def opened(tmp_path):
    def write_and_open(*streams, **options):
        write_xdf(tmp_path / "x.xdf", streams)
        return open_xdf(tmp_path / "x.xdf", ReadOptions(**options))

    return write_and_open


def counter(run):
    return np.rint(1e6 * run.read([0], 0, run.n_samples)[0])


@pytest.mark.parametrize("name", FILES)
def test_values_and_clocks_equal_those_of_pyxdf(shared_data, name):
    path = shared_data / "xdf" / f"{name}.xdf"
    theirs, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    for own, peer in zip(streams_of(read_container(path)), theirs, strict=True):
        samples, stamps = own.timed()
        np.testing.assert_allclose(stamps, peer["time_stamps"], atol=5e-4, rtol=0)
        if own.raw.dtype is None:
            assert own.raw.texts == peer["time_series"]
        else:
            np.testing.assert_array_equal(own.raw.values(samples).T, peer["time_series"])


def test_real_markers_fall_on_the_samples_that_pyxdf_gives_them(shared_data):
    path = shared_data / "xdf" / "ssvep_example.xdf"
    by_type = {}
    for each in pyxdf.load_xdf(path)[0]:
        by_type.setdefault(each["info"]["type"][0] == "EEG", []).extend(each["time_stamps"])
    run = open_xdf(path, ReadOptions())
    assert run.n_samples == len(by_type[True])
    theirs = np.interp(sorted(by_type[False]), by_type[True], np.arange(run.n_samples))
    print(
        ">> greatest difference in samples:", np.abs(run.events["onset"] * run.sfreq - theirs).max()
    )
    np.testing.assert_allclose(run.events["onset"] * run.sfreq, theirs, atol=1)


def test_pyxdf_reads_what_the_simulator_writes(tmp_path):
    eeg = eeg_stream()
    sparse = replace(eeg, stamps=np.where(np.arange(5000) % 7, np.nan, eeg.stamps))
    write_xdf(tmp_path / "x.xdf", [sparse, markers([1, 2], [["é"], ["b"]])])
    (numbers, texts), _ = pyxdf.load_xdf(tmp_path / "x.xdf", dejitter_timestamps=False)
    np.testing.assert_array_equal(numbers["time_series"], eeg.values)
    np.testing.assert_allclose(numbers["time_stamps"], eeg.stamps)
    assert texts["time_series"] == [["é"], ["b"]]
    np.testing.assert_allclose(
        streams_of(read_container(tmp_path / "x.xdf"))[0].timed()[1], eeg.stamps
    )


@pytest.mark.parametrize("rate", [250.0, 250.02, 243.0])
def test_markers_fall_on_their_samples_despite_a_dropout_and_a_false_rate(opened, rate):
    at = np.array([100, 101, 990, 2000, 4900])
    run = opened(
        eeg_stream(np.r_[:1000, 1050:5000], rate), markers(at / rate, [["go"]] * 5, rate=100)
    )
    assert run.sfreq == pytest.approx(250 if rate > 249 else rate)
    assert any("claims 250 Hz" in note for note in run.notes) == (rate < 249)
    assert any(map(is_warning, run.notes)) == (rate < 248)
    np.testing.assert_allclose(run.spans[0][:2], np.array([1000, 1050]) / run.sfreq)
    assert len(run.spans) == 1 and run.n_samples == 5000
    np.testing.assert_array_equal(
        counter(run)[np.rint(run.events["onset"] * run.sfreq).astype(int)], at
    )


def test_a_dropout_of_another_stream_leaves_the_eeg_whole(opened):
    other = replace(eeg_stream(np.r_[:100, 3000:5000], name="other"), type="EMG")
    assert opened(eeg_stream(), other).spans == []


@pytest.mark.parametrize("share", [0.37, 0.5, 0.999])
def test_a_truncated_file_keeps_its_whole_chunks(tmp_path, share):
    path = tmp_path / "x.xdf"
    write_xdf(path, [eeg_stream()])
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    run = open_xdf(path, ReadOptions())
    assert 5000 * share - 200 < run.n_samples <= 5000 * share + 10
    np.testing.assert_array_equal(counter(run), np.arange(run.n_samples))
    assert "truncated" in run.notes[0]


@pytest.mark.parametrize("stamp_every", [1, 70])
def test_damage_in_the_middle_becomes_a_gap(tmp_path, stamp_every):
    path, eeg = tmp_path / "x.xdf", eeg_stream()
    stamps = np.where(np.arange(5000) % stamp_every, np.nan, eeg.stamps)
    write_xdf(path, [replace(eeg, stamps=stamps)])
    content = path.read_bytes()
    path.write_bytes(content[:10000] + bytes(5000) + content[15000:])
    run = open_xdf(path, ReadOptions())
    ((start, stop, *_),) = run.spans
    real = np.r_[: round(250 * start), round(250 * stop) : 5000]
    np.testing.assert_array_equal(counter(run)[real], real)
    assert "damaged" in run.notes[0]


def test_compressed_empty_and_mislabelled_files(tmp_path):
    path = tmp_path / "x.xdf"
    write_xdf(path, [eeg_stream()])
    whole = path.read_bytes()
    path.write_bytes(gzip.compress(whole))
    assert open_xdf(path, ReadOptions()).n_samples == 5000
    absurd = whole.replace(b"<channel_count>2<", b"<channel_count>0<")
    for content, cause in [(b"", "empty"), (b"0   EDF", "begin"), (absurd, "no readable stream")]:
        path.write_bytes(content)
        with pytest.raises(DataError, match=cause):
            open_xdf(path, ReadOptions())


def test_two_streams_of_one_name_are_listed_and_can_be_told_apart(opened):
    twins = eeg_stream(), eeg_stream(range(3000))
    with pytest.raises(DataError, match=r"'simulated-1'.*5000 samples.*'simulated-2'.*eeg_stream"):
        opened(*twins)
    assert opened(*twins, eeg_stream="simulated-2").n_samples == 3000
    assert opened(eeg_stream([]), twins[1]).n_samples == 3000
    with pytest.raises(DataError, match=r"no stream of numbers named 'x'.*'amp'"):
        opened(twins[0], eeg_stream="x")


def test_empty_and_one_sample_streams(opened):
    for samples in ([], [0]):
        with pytest.raises(DataError, match=f"holds {len(samples)} sample"):
            opened(eeg_stream(samples))
    run = opened(eeg_stream(), markers([], np.empty((0, 1), str)), markers([3], [["only"]]))
    assert run.events[["onset", "label"]].values.tolist() == [[pytest.approx(3), "only"]]


def test_markers_of_several_channels_numbers_and_trigger_lines(opened):
    named = [{"label": "what"}, {"label": "label"}]
    texts = markers([1, 2, 3], [["a", "7"], ["", "8"], ["", ""]], channels=named)
    events = opened(eeg_stream(), texts).events
    assert events[["label", "what", "marker_label"]].values.tolist() == [
        ["a", "a", "7"],
        ["8", "", "8"],
    ]
    codes = replace(markers([1, 2], np.float32([[5], [5]])), name="codes")
    line = np.zeros((1000, 1), np.int16)
    line[400:410], line[600:603] = 3, 4
    streams = eeg_stream(), codes, markers(np.arange(1000) / 100, line, rate=100)
    events = opened(*streams).events
    assert list(events["label"]) == ["5", "5", "3", "4"]
    np.testing.assert_allclose(events["onset"], [1, 2, 4, 6])
    assert list(opened(*streams, marker_streams="codes").events["label"]) == ["5", "5"]


def test_a_trigger_line_that_holds_its_last_code_gives_an_event_per_step(opened):
    line = np.repeat(np.int16([[1], [2], [1]]), 300, axis=0)
    events = opened(eeg_stream(), markers(1 + np.arange(900) / 100, line, rate=100)).events
    assert list(events["label"]) == ["1", "2", "1"]
    np.testing.assert_allclose(events["onset"], [1, 4, 7])


def test_the_lag_that_an_amplifier_states_is_removed(opened):
    eeg = replace(eeg_stream(), synchronization={"offset_mean": "0.02"})
    run = opened(eeg, markers([3], [["go"]]))
    assert run.events["onset"].item() == pytest.approx(3.02)
    assert "lag of 20 ms" in run.notes[-1]
