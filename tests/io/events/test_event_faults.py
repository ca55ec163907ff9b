"""Faulty trigger lines, marks that pass for events, and what readers must not take on trust."""

import gzip
import struct

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cohort.errors import DataError
from cohort.io.events.triggers import code_onsets
from cohort.io.settings import ReadOptions
from cohort.io.sidecars import dependencies
from cohort.notes import warnings_in
from tests.io.files import (
    NAMES,
    as_raw,
    events,
    faults,
    microvolts,
    noise,
    notes,
    patch,
    read,
    source_of,
    spans,
    struct_array,
    write_brainvision,
    write_cnt,
    write_edf,
    write_fif,
    write_set,
)

STARTS = list(range(100, 900, 100))
SENT = [(start, str(1 + number % 2)) for number, start in enumerate(STARTS)]


def line():
    codes = np.zeros(1000, dtype=np.int64)
    for start, code in SENT:
        codes[start : start + 6] = int(code)
    return codes


def decoded(codes, **options):
    said = []
    samples, labels = code_onsets(codes, 100, ReadOptions(**options), said)
    return list(zip(samples, labels, strict=True)), " ".join(warnings_in(said))


def warned(signal):
    return " ".join(warnings_in(signal.attrs["notes"]))


def with_markers(folder, *lines):
    path = write_brainvision(folder / "a.vhdr")
    added = "".join(f"Mk{number}={text}\n" for number, text in enumerate(lines, 1))
    markers = path.with_suffix(".vmrk")
    markers.write_text(markers.read_text("utf-8") + added, "utf-8")
    return path


@pytest.mark.parametrize(
    ("codes", "key", "value"),
    [
        (line() | 64, "trigger_mask", 191),
        (line() | 0xFF00, "trigger_mask", 255),
        (line() ^ 255, "trigger_inverted", 255),
        (line() ^ 0xFFFF, "trigger_inverted", 0xFFFF),
        (~line(), "trigger_inverted", 0xFFFF),
        (line() | 128 * (np.arange(1000) > 450), "trigger_mask", 127),
        (line() | 512 * (np.abs(np.arange(1000) - 300) < 20), "trigger_mask", 255),
    ],
)
def test_a_faulty_line_names_the_setting_that_mends_it(codes, key, value):
    found, said = decoded(codes)
    assert found != SENT
    assert f"{key} = {value}" in said
    assert decoded(codes, **{key: value}) == (SENT, "")


def test_a_single_line_that_is_active_low():
    codes = (line() == 0).astype(np.int64)
    assert "trigger_inverted = 1" in decoded(codes)[1]
    assert decoded(codes, trigger_inverted=1)[0] == [(start, "1") for start in STARTS]
    assert decoded(codes, trigger_inverted=0)[1] == ""


@pytest.mark.parametrize(
    "codes",
    [
        line(),
        300 * line(),
        np.where(line(), line(), 255),
        np.repeat([1, 3, 1, 3, 1, 3, 1, 3, 1], 200),
        np.repeat([11, 0, 11, 0, 12, 0, 11, 0, 11, 0, 11], [80, 2] * 5 + [80]),
        np.repeat(np.arange(250, 270), 50),
    ],
)
def test_sound_lines_raise_no_warning(codes):
    assert decoded(codes)[1] == ""


def test_codes_on_the_way_from_one_to_another_are_no_events():
    codes = np.repeat([0, 1, 3, 7, 0, 5, 4, 6, 0], [10, 1, 1, 8, 10, 9, 1, 9, 10])
    assert decoded(codes)[0] == [(10, "7"), (30, "5"), (39, "6")]


def test_spikes_and_half_set_markers_are_warned_of(tmp_path):
    codes = line()
    codes[950] = 1
    assert "1 pulse of a single sample" in decoded(codes)[1]
    markers = [f"Stimulus,S  {2 * int(code) - 1},{start},1,0" for start, code in SENT]
    assert warned(read(with_markers(tmp_path, *markers))) == ""
    (tmp_path / "b").mkdir()
    signal = read(with_markers(tmp_path / "b", *markers, "Stimulus,S  1,199,1,0"))
    assert "'Stimulus/S  1' before 'Stimulus/S  3'" in warned(signal)


@pytest.mark.parametrize(("name", "other_bits"), [("Status", 0), ("STI 014", 1 << 20)])
def test_biosemi_bits_that_survived_a_conversion(tmp_path, name, other_bits):
    codes = line() | other_bits
    codes[:20] |= 1 << 16
    codes[450:520] |= 1 << 16
    data, types = np.vstack([noise(2), codes]), ["eeg", "eeg", "stim"]
    signal = read(write_fif(tmp_path / "a.fif", data, ["C3", "C4", name], types=types))
    assert events(signal) == [(start / 100, code) for start, code in SENT]
    assert spans(signal) == [(4.5, 4.5, "join")]


@pytest.mark.parametrize(
    "text", ["boundary", "New Segment", "DC Correction", "-99", "S-99", "65536", "BAD boundary"]
)
def test_joins_written_as_stimuli(tmp_path, text):
    signal = read(with_markers(tmp_path, f"Stimulus,{text},401,1,0", "Stimulus,edge,601,1,0"))
    assert (events(signal), spans(signal)) == ([(6, "Stimulus/edge")], [(4, 4, "join")])
    assert "Marked a join" in notes(signal)


@pytest.mark.parametrize(
    ("rows", "joins"),
    [
        ("2,STATUS,7\n4,STATUS,boundary", 1),
        ("2,STATUS,7\n4,STATUS,-99", 1),
        ("2,7,\n4,-99,", 1),
        ("2,,7\n4,,65536", 1),
        ("2,hit,7\n4,miss,-99", 0),
    ],
)
def test_joins_among_the_rows_of_a_table(tmp_path, rows, joins):
    (tmp_path / "log.csv").write_text(f"onset,trial_type,value\n{rows}\n")
    signal = read(write_edf(tmp_path / "a.edf"), event_table="log.csv")
    assert spans(signal) == [(4, 4, "join")] * joins
    assert len(events(signal)) == 2 - joins


def test_a_table_that_calls_all_events_the_same_says_where_the_codes_are(tmp_path):
    (tmp_path / "log.csv").write_text("onset,trial_type,value\n1,STATUS,7\n2,STATUS,8\n")
    signal = read(write_edf(tmp_path / "a.edf"), event_table="log.csv")
    assert 'event_column = "value"' in notes(signal)


def marked_brainvision(folder):
    return with_markers(folder, "Bad Interval,,201,100,2", "Bad Interval,,601,100,0"), {}


def marked_edf(folder):
    every = [(6, 1, f"BAD_x@@{name}") for name in NAMES]
    return write_edf(folder / "a.edf", events=[(2, 1, "BAD_x@@Fp2"), *every]), {}


def marked_eeglab(folder):
    event = struct_array(
        type=["Userdefined"] * 2,
        code=["Bad Interval"] * 2,
        latency=[201.0, 601.0],
        duration=[100.0, 100.0],
        channel=[2.0, 0.0],
    )
    return write_set(folder / "a.set", noise(), event=event), {}


def marked_fif(folder):
    marks = mne.Annotations([2, 6], 1, "BAD_x", ch_names=[["Fp2"], []])
    as_raw().set_annotations(marks).save(folder / "a_raw.fif", verbose="error")
    return folder / "a_raw.fif", {}


def marked_table(folder):
    (folder / "log.csv").write_text("onset,duration,type,channel\n2,1,BAD_x,Fp2\n6,1,BAD_x,n/a\n")
    return write_edf(folder / "a.edf"), {"event_table": "log.csv"}


@pytest.mark.parametrize(
    "write", [marked_brainvision, marked_edf, marked_eeglab, marked_fif, marked_table]
)
def test_a_bad_interval_of_one_channel(tmp_path, write):
    path, options = write(tmp_path)
    signal = read(path, **options)
    assert spans(signal) == [(2, 3, "bad"), (6, 7, "bad")]
    assert "1 bad interval for all channels" in warned(signal)
    assert 'ignore_marks_of = ["Fp2"]' in warned(signal)
    assert spans(read(path, ignore_marks_of=["fp2"], **options)) == [(6, 7, "bad")]
    accepted = read(path, ignore_marks_of=[], **options)
    assert (spans(accepted), warned(accepted)) == (spans(signal), "")


def test_an_epoch_counts_in_each_of_its_bins_unless_it_was_rejected(tmp_path):
    event = struct_array(
        type=["B1(5)", "B1,2(5)", "B2(5)"],
        latency=[51.0, 251.0, 451.0],
        bini=[1.0, np.array([1.0, 2.0]), 2.0],
    )
    trials = noise(seconds=6).reshape(8, 3, 200).swapaxes(1, 2)
    reject = {"rejmanual": np.array([0, 0, 1])}
    path = write_set(tmp_path / "a.set", trials, xmin=-0.5, event=event, reject=reject)
    signal = read(path, event_column="bini")
    assert events(signal) == [(0.5, "1"), (2.5, "1"), (2.5, "2"), (4.5, "2")]
    assert (4, 6, "bad") in spans(signal)


@pytest.mark.parametrize("bits", [16, 32])
def test_neuroscan_with_other_bytes_after_its_samples(tmp_path, bits):
    counts = np.rint(noise())
    junk = np.random.default_rng(1).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (8, 300))
    signal = read(write_cnt(tmp_path / "a.cnt", np.hstack([counts, junk]), bits, 1000))
    assert_allclose(microvolts(signal), counts / 10, atol=1e-4)
    assert "300 extra" in notes(signal)


def test_a_stale_count_of_samples_is_known_by_later_events(tmp_path):
    path = write_cnt(tmp_path / "a.cnt", np.rint(noise()), 16, 800, events=[(900, 1)])
    assert read(path).sizes["time"] == 1000


def test_brainvision_with_more_samples_than_it_states(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr")
    text = path.read_text("utf-8").replace("NumberOfChannels", "DataPoints=800\nNumberOfChannels")
    path.write_text(text, "utf-8")
    signal = read(path)
    assert_allclose(microvolts(signal), noise()[:, :800], atol=1e-4)
    assert "200 extra" in warned(signal)


@pytest.mark.parametrize("kind", [2, 3])
def test_neuroscan_events_in_bytes_or_samples(tmp_path, kind):
    path = write_cnt(tmp_path / "a.cnt", np.rint(noise()), 16, 1000)
    rows = [(101, 7, 0), (201, 8, 0x02), (301, 0, 0xC0), (401, 0, 0xD0), (500, 0, 0xE0)]
    table = b"".join(
        struct.pack("<HxBi11x", code, flags, sample if kind == 3 else 1500 + 16 * sample)
        for sample, code, flags in rows
    )
    patch(path, path.stat().st_size - 9, struct.pack("<Bii", kind, len(table), 0) + table)
    signal = read(path)
    assert events(signal) == [(1, "7"), (2, "8"), (2, "KeyPad Response 2"), (4.99, "0")]
    assert spans(signal) == [(3, 4, "bad"), (5, 5, "join")]


def test_the_pauses_of_a_real_neuroscan_file_are_where_its_signal_jumps(shared_data):
    signal = read(shared_data / "formats/other/test.cnt")
    steps = np.abs(np.diff(microvolts(signal))).sum(axis=0)
    joins = np.rint(signal["span_start"].values * 200).astype(int)
    assert len(joins) == 12
    assert steps[joins - 1].min() > np.quantile(steps, 0.99)


EVENTS = b"onset\tduration\ttrial_type\n2\t0\tlisted\n"


def in_bids(root, sidecars):
    folder = root / "sub-01/eeg"
    path = write_edf(folder / "sub-01_task-go_run-01_eeg.edf", events=[(5, None, "own")])
    for name, content in sidecars.items():
        (folder / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    needed = dependencies(source_of(path, bids_root=root), ReadOptions())
    return read(path, bids_root=root), [file.name for file in needed[1:]]


@pytest.mark.parametrize(
    "name",
    [
        "sub-01_task-go_run-1_events.tsv",
        "sub-01_task-Go_run-01_events.tsv",
        "sub-01_task-go_run-01_Events.TSV",
        "sub-01_task-go_run-01_events.tsv.gz",
    ],
)
def test_a_sidecar_that_can_only_be_this_recordings_is_read(tmp_path, name):
    channels = "sub-1_task-go_channels.tsv"
    signal, needed = in_bids(tmp_path, {name: EVENTS, channels: b"name\tstatus\nC3\tbad\n"})
    assert (events(signal), list(faults(signal))) == ([(2, "listed")], ["C3"])
    assert (needed, warned(signal)) == ([channels, name], "")
    assert f"{channels} is used" in notes(signal)


@pytest.mark.parametrize(
    "name",
    [
        "sub-01_task-stop_run-01_events.tsv",
        "sub-01_task-go_acq-a_run-01_channels.tsv",
        "sub-01_task-go_run-01_event.tsv",
        "sub-01_task-go_run-01_events.csv",
        "sub-01_task-stop_eeg.json",
        "sub-01_acq-a_electrodes.tsv",
    ],
)
def test_a_sidecar_that_fits_no_recording_is_named(tmp_path, name):
    signal, needed = in_bids(tmp_path, {name: EVENTS})
    assert (events(signal), needed) == ([(5, "own")], [name])
    assert f"{name} is not read" in warned(signal)


@pytest.mark.parametrize("other", ["sub-01_task-stop", "sub-01_task-go_run-1"])
def test_the_sidecar_of_another_recording_is_left_to_it(tmp_path, other):
    signal, needed = in_bids(tmp_path, {f"{other}_events.tsv": EVENTS, f"{other}_eeg.edf": b""})
    assert (events(signal), needed, warned(signal)) == ([(5, "own")], [], "")


def test_a_table_of_other_channels_and_a_damaged_archive(tmp_path):
    signal, _ = in_bids(tmp_path, {"sub-01_channels.tsv": b"name\ttype\nE1\tEOG\nE2\tEEG\n"})
    assert "does not name the file's Fp1" in warned(signal)
    (tmp_path / "sub-01/eeg/sub-01_events.tsv.gz").write_bytes(gzip.compress(EVENTS)[:-9])
    with pytest.raises(DataError, match=r"events\.tsv\.gz cannot be unpacked"):
        in_bids(tmp_path, {})


def test_a_table_at_the_root_is_named_unless_some_file_has_its_task(tmp_path):
    (tmp_path / "task-stop_events.tsv").write_bytes(EVENTS)
    assert "task-stop_events.tsv is not read" in warned(in_bids(tmp_path, {})[0])
    (tmp_path / "sub-02/func").mkdir(parents=True)
    (tmp_path / "sub-02/func/sub-02_task-stop_bold.nii").touch()
    assert warned(in_bids(tmp_path, {})[0]) == ""


def test_a_pin_that_sticks_on_the_way_is_not_called_inverted():
    codes = line()
    codes[250:] |= 128
    assert "trigger_mask = 127" in decoded(codes)[1]
    assert decoded(codes, trigger_mask=127) == (SENT, "")


@pytest.mark.parametrize("marker", ["boundary,boundary", "boundary,"])
def test_a_boundary_as_the_markers_type_is_a_join(tmp_path, marker):
    signal = read(with_markers(tmp_path, f"{marker},501,1,0"))
    assert (events(signal), signal["span_kind"].values.tolist()) == ([], ["join"])


def test_sidecars_that_describe_another_recording_are_named(tmp_path):
    electrodes = b"name\tx\ty\tz\nE1\t0.09\t0\t0\nE2\t0\t0.09\t0\n"
    sidecars = {"sub-01_eeg.json": b'{"SamplingFrequency": 500}'}
    signal, _ = in_bids(tmp_path, sidecars | {"sub-01_electrodes.tsv": electrodes})
    assert "correct SamplingFrequency" in warned(signal)
    assert "sub-01_electrodes.tsv names none of the file's channels" in notes(signal)
