"""Each format's samples, events and ways of being broken."""

import shutil
import struct
import sys
from datetime import UTC, datetime

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cohort.errors import DataError
from cohort.io.settings import ReadOptions
from cohort.io.sidecars import dependencies
from cohort.schema import events_of
from tests.io.files import (
    NAMES,
    SFREQ,
    as_raw,
    discontinuous,
    events,
    faults,
    microvolts,
    noise,
    notes,
    outline,
    patch,
    read,
    source_of,
    spans,
    struct_array,
    write_brainvision,
    write_cnt,
    write_edf,
    write_fif,
    write_gdf,
    write_set,
)


def needed(path, **options):
    return [file.name for file in dependencies(source_of(path), ReadOptions(**options))]


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "Ärger mit é.EDF"])
def test_edf_and_bdf_give_what_was_written(tmp_path, name, capfd):
    path = write_edf(tmp_path / name, events=[(1.25, 0.5, "go"), (7.0, None, "süß")])
    signal = read(path)
    assert signal["data"].dtype == np.float32
    assert_allclose(microvolts(signal), noise(), atol=2e-3)
    assert events(signal) == [(1.25, "go"), (7.0, "süß")]
    assert list(signal["event_duration"].values) == [0.5, 0]
    assert capfd.readouterr() == ("", "")


def test_bdf_named_edf_is_read_by_its_content(tmp_path):
    path = write_edf(tmp_path / "a.bdf").rename(tmp_path / "a.edf")
    assert_allclose(microvolts(read(path)), noise(), atol=1e-3)


@pytest.mark.parametrize("mark", [b"EDF+D", b"EDF+C"])
def test_discontinuous_edf_keeps_real_time(tmp_path, mark):
    path = discontinuous(tmp_path / "a.edf", 20.25, mark)
    signal = read(path)
    assert spans(signal) == [(6, 26.25, "gap")]
    assert events(signal)[1:] == [(2.5, "early"), (27.75, "late")]
    assert_allclose(microvolts(signal)[:, :600], noise()[:, :600], atol=2e-3)
    assert_allclose(microvolts(signal)[:, 2625:], noise()[:, 600:], atol=2e-3)
    assert (outline(path).duration, outline(path).longest_stretch) == (30.25, 6)


def test_edf_events_count_from_the_first_sample_not_the_whole_second(tmp_path):
    start = datetime(2020, 1, 1, 10, 0, 0, 400_000).time()
    path = write_edf(tmp_path / "a.edf", events=[(2.0, None, "go")], starttime=start)
    assert b"+2.4\x14go" in path.read_bytes()
    assert events(read(path)) == [(2.0, "go")]


def test_several_rates_in_one_edf_take_that_of_the_eeg(tmp_path):
    def wave(hertz, rate):
        return 50 * np.sin(2 * np.pi * hertz * np.arange(10 * rate) / rate)

    trigger = np.zeros(4000)
    trigger[1001] = 7
    data = [*noise(2), wave(5, 400) + wave(130, 400), wave(0.5, 10), trigger]
    names, rates = ["C3", "C4", "EMG", "Resp", "Trigger"], [100, 100, 400, 10, 400]
    signal = read(write_edf(tmp_path / "a.edf", data, names, rates))
    assert signal.attrs["sfreq"] == 100
    assert_allclose(microvolts(signal)[:2], noise(2), atol=2e-3)
    assert_allclose(microvolts(signal)[2, 20:-20], wave(5, 100)[20:-20], atol=0.3)
    assert_allclose(microvolts(signal)[3, 100:-100], wave(0.5, 100)[100:-100], atol=0.3)
    assert events(signal) == [(2.5, "7")]
    assert "EMG (400 Hz)" in notes(signal)


def test_a_rate_that_is_not_whole_is_kept(tmp_path):
    path = write_edf(tmp_path / "a.edf", noise(sfreq=256), sfreq=256)
    patch(path, 244, b"0.999918")
    assert read(path).attrs["sfreq"] == pytest.approx(256.021, abs=1e-4)


def test_truncated_edf_fails_unless_accepted(tmp_path):
    path = write_edf(tmp_path / "short.edf")
    path.write_bytes(path.read_bytes()[: -3 * 1600 - 5])
    for reader in (read, outline):
        with pytest.raises(
            DataError, match=r"short\.edf.*truncated.*6 s of the 10 s.*accept_trunc"
        ):
            reader(path)
    assert_allclose(microvolts(read(path, accept_truncated=True)), noise()[:, :600], atol=2e-3)


def test_edf_without_a_length_is_read_to_its_end(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    patch(path, 236, b"-1      ")
    assert read(path).sizes["time"] == 1000


@pytest.mark.parametrize(
    ("offset", "claim", "message"),
    [
        (236, b"99999999", "days, and the limit"),
        (252, b"9999", "9,999 channels, and the limit"),
        (244, b"0.000001", "Hz, and the limit"),
        (236, b"many    ", "damaged"),
    ],
)
def test_absurd_edf_headers_are_refused(tmp_path, offset, claim, message):
    path = write_edf(tmp_path / "a.edf")
    patch(path, offset, claim)
    with pytest.raises(DataError, match=message):
        read(path)


ENDINGS = [".edf", ".bdf", ".vhdr", ".set", ".fif", ".gdf", ".cnt", ".raw", ".mff"]


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>" * 100, bytes(range(256)) * 9])
def test_empty_and_mislabelled_files_fail_by_name(tmp_path, ending, content):
    path = tmp_path / f"broken{ending}"
    path.write_bytes(content)
    assert needed(path) == [path.name]
    with pytest.raises(DataError, match=rf"broken\{ending}.*(empty|not|folder)"):
        read(path)


@pytest.mark.parametrize("share", [0.3, 0.62, 0.97])
@pytest.mark.parametrize("kind", ["eeg", "set", "fdt", "fif", "epochs", "gdf", "cnt"])
def test_every_format_notices_truncation(tmp_path, kind, share):
    if kind == "eeg":
        path = write_brainvision(tmp_path / "a.vhdr", events=np.array([[990, 1]]))
    elif kind in ("set", "fdt"):
        path = write_set(tmp_path / "a.set", noise(), fdt=kind == "fdt")
    elif kind == "fif":
        path = write_fif(tmp_path / "a.fif", noise(seconds=30))
    elif kind == "epochs":
        path = tmp_path / "a-epo.fif"
        mne.make_fixed_length_epochs(as_raw(), verbose="error").save(path, verbose="error")
    elif kind == "gdf":
        path = write_gdf(tmp_path / "a.gdf", noise(), "uV")
    else:
        path = write_cnt(tmp_path / "a.cnt", noise() * 10, 16, 1000)
    cut(path.with_suffix(f".{kind}") if kind in ("eeg", "fdt") else path, share + 3e-4)
    with pytest.raises(DataError, match="truncated"):
        outline(path)


def test_links_and_placeholders_say_how_to_fetch_the_file(tmp_path):
    (tmp_path / "a.edf").symlink_to(".git/annex/objects/xy/SHA256E-s1--0.edf")
    (tmp_path / "b.edf").write_text("version https://git-lfs.github.com/spec/v1\n")
    assert needed(tmp_path / "a.edf") == []
    with pytest.raises(DataError, match="datalad get"):
        read(tmp_path / "a.edf")
    with pytest.raises(DataError, match="git lfs pull"):
        read(tmp_path / "b.edf")


def test_renamed_brainvision_reads_its_siblings_though_the_named_files_exist(tmp_path):
    old = write_brainvision(tmp_path / "old.vhdr", events=np.array([[100, 1]]))
    for ending in (".vhdr", ".eeg", ".vmrk"):
        old.with_suffix(ending).rename(tmp_path / f"new{ending.upper()}")
    write_brainvision(old, noise(seed=1), events=np.array([[300, 2]]))
    signal = read(tmp_path / "new.VHDR")
    assert_allclose(microvolts(signal), noise(), atol=1e-4)
    assert events(signal) == [(1.0, "Stimulus/S  1")]
    assert "names other files" in notes(signal)
    assert needed(tmp_path / "new.VHDR") == ["new.VHDR", "new.EEG", "new.VMRK"]


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_brainvision_in_other_encodings_with_segments_and_bad_intervals(tmp_path, encoding):
    path = write_brainvision(tmp_path / "a.vhdr")
    markers = path.with_suffix(".vmrk")
    added = "Mk1=New Segment,,1,1,0\nMk2=Comment,Tür\\1 zu,51,1,0\nMk3=New Segment,,501,1,0\n"
    added += "Mk4=Bad Interval,Userdefined,701,50,0\n"
    markers.write_bytes((markers.read_text("utf-8") + added).encode(encoding))
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    signal = read(path)
    assert_allclose(microvolts(signal), noise(), atol=1e-4)
    assert events(signal) == [(0.5, "Comment/Tür, zu")]
    assert spans(signal) == [(5, 5, "join"), (7, 7.5, "bad")]


def test_brainvision_cut_between_samples_is_known_by_its_markers(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", events=np.array([[900, 1]]))
    cut(path.with_suffix(".eeg"), 0.5)
    with pytest.raises(DataError, match="markers go on until 9 s"):
        read(path)
    assert read(path, accept_truncated=True).sizes["time"] == 500


@pytest.mark.parametrize("nested", [True, False])
@pytest.mark.parametrize("fdt", [True, False])
def test_eeglab_with_event_fields_and_boundaries(tmp_path, fdt, nested):
    event = struct_array(
        type=["boundary", 11.0, "boundary", "rt"],
        latency=[0.5, 101.0, 400.5, 651.0],
        duration=[30.0, np.empty(0), 250.0, 20.0],
        side=[np.empty(0), "left", np.empty(0), "right"],
        delay=[np.empty(0), np.empty(0), np.empty(0), 0.31],
    )
    path = write_set(tmp_path / "a.set", noise(), fdt, nested, event=event)
    signal = read(path)
    assert_allclose(microvolts(signal), noise(), atol=1e-4)
    assert events(signal) == [(1.0, "11"), (6.5, "rt")]
    assert spans(signal) == [(4, 4, "join")]
    assert list(signal["event_side"].values) == ["left", "right"]
    assert_allclose(events_of(signal)[["duration", "delay"]], [[0, np.nan], [0.2, 0.31]])
    assert events(read(path, event_column="side")) == [(1.0, "left"), (6.5, "right")]
    assert needed(path) == ["a.set", "a.fdt"][: 1 + fdt]


def test_eeglab_with_one_channel_and_one_event(tmp_path):
    path = write_set(tmp_path / "a.set", noise(1), event=struct_array(type=["go"], latency=[11.0]))
    signal = read(path)
    assert (list(signal["channel"].values), events(signal)) == (["Fp1"], [(0.1, "go")])


def test_eeglab_set_renamed_without_its_fdt(tmp_path):
    path = write_set(tmp_path / "old.set", noise(), fdt=True).rename(tmp_path / "new.set")
    assert needed(path) == ["new.set", "old.fdt"]
    assert_allclose(microvolts(read(path)), noise(), atol=1e-4)
    (tmp_path / "old.fdt").unlink()
    with pytest.raises(DataError, match=r"new\.fdt is missing"):
        read(path)


@pytest.mark.parametrize("version", ["v5", "v7.3"])
def test_eeglab_versions(tmp_path, version):
    from eeglabio.raw import export_set

    marks = [np.array(["go", "stop"]), np.array([1.0, 2.5]), np.zeros(2)]
    export_set(
        str(tmp_path / "a.set"), noise() * 1e-6, SFREQ, NAMES, annotations=marks, fmt=version
    )
    signal = read(tmp_path / "a.set")
    assert_allclose(microvolts(signal), noise(), atol=1e-4)
    assert (list(signal["channel"].values), events(signal)) == (NAMES, [(1, "go"), (2.5, "stop")])


@pytest.mark.parametrize("fdt", [True, False])
def test_epoched_eeglab_keeps_each_time_locking_event_once(tmp_path, fdt):
    trials = noise(seconds=6).reshape(8, 3, 200)
    event = struct_array(
        type=["cue", "a", "b", "b", "rt", "a"], latency=[11.0, 51.0, 191.0, 251.3, 291.0, 451.0]
    )
    path = write_set(tmp_path / "a.set", trials.swapaxes(1, 2), fdt, xmin=-0.5, event=event)
    signal = read(path)
    assert_allclose(microvolts(signal), noise(seconds=6), atol=1e-4)
    assert events(signal) == [(0.1, "cue"), (0.5, "a"), (2.5, "b"), (2.9, "rt"), (4.5, "a")]
    assert spans(signal) == [(2, 2, "join"), (4, 4, "join")]
    assert outline(path).longest_stretch == 2


@pytest.mark.parametrize("tmin", [-0.2, 0.0, 0.1])
def test_epoched_fif_with_or_without_a_baseline_period(tmp_path, tmin):
    trials = noise(seconds=3).reshape(8, 3, 100).swapaxes(0, 1) * 1e-6
    cues = np.array([[500, 0, 2], [900, 0, 1], [1400, 0, 2]])
    metadata = pd.DataFrame({"rt": [0.3, 0.4, 0.5]})
    epochs = mne.EpochsArray(
        trials, as_raw().info, cues, tmin, {"a": 1, "b": 2}, metadata=metadata, verbose="error"
    )
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    signal = read(tmp_path / "a-epo.fif")
    assert_allclose(microvolts(signal), noise(seconds=3), atol=1e-4)
    assert_allclose(signal["event_onset"], np.arange(3) - tmin)
    assert list(signal["event_label"].values) == ["b", "a", "b"]
    assert list(signal["event_rt"].values) == [0.3, 0.4, 0.5]
    assert spans(signal) == [(1, 1, "join"), (2, 2, "join")]


@pytest.mark.parametrize("dated", [True, False])
def test_fif_whose_first_sample_is_not_zero(tmp_path, dated):
    data = np.vstack([noise(), np.zeros(1000)])
    data[-1, 300:305] = 5
    raw = as_raw(data, [*NAMES, "STI 014"], types=["eeg"] * 8 + ["stim"], first_samp=12345)
    raw.set_meas_date(datetime(2020, 1, 1, tzinfo=UTC) if dated else None)
    labels = ["go", "bad_blink", "EDGE boundary", "BAD boundary", "BAD_ACQ_SKIP", "badge"]
    raw.set_annotations(mne.Annotations([1, 4, 6, 6, 8, 9], [0, 0.5, 0, 0, 0.25, 0.5], labels))
    raw.info["bads"] = ["F3"]
    raw.save(tmp_path / "a.fif.gz", verbose="error")
    signal = read(tmp_path / "a.fif.gz")
    assert [(round(time * SFREQ), name) for time, name in events(signal)] == [
        (100, "go"),
        (300, "5"),
        (900, "badge"),
    ]
    assert spans(signal) == [(4, 4.5, "bad"), (6, 6, "join"), (8, 8.25, "gap")]
    assert faults(signal) == {"F3": "marked bad in the file"}


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_split_fif_is_one_recording_and_all_parts_count(tmp_path, naming):
    data = noise(seconds=500)
    options = {"split_size": "2MB", "split_naming": naming, "verbose": "error"}
    parts = as_raw(data).save(tmp_path / "a_eeg.fif", **options)
    assert len(parts) > 1
    assert needed(parts[0]) == [part.name for part in parts]
    assert_allclose(microvolts(read(parts[0])), data, atol=1e-4)
    with pytest.raises(DataError, match="not named after it"):
        read(parts[0].rename(tmp_path / "b.fif"))


@pytest.mark.parametrize(
    ("bits", "announced", "block", "stated_block"),
    [
        (16, 1000, 1, 1),
        (32, 1000, 1, 1),
        (16, 0, 1, 1),
        (32, 0, 1, 1),
        (16, 7, 8, 8),
        (16, 0, 1, 8),
    ],
)
def test_neuroscan_of_unstated_width_and_order(tmp_path, bits, announced, block, stated_block):
    counts = np.rint(noise().cumsum(axis=1))
    path = write_cnt(tmp_path / "a.cnt", counts, bits, announced, block, stated_block, [(250, 7)])
    signal = read(path)
    assert_allclose(microvolts(signal), counts / 10, atol=1e-4)
    assert events(signal) == [(2.5, "7")]


def test_neuroscan_channels_with_long_names_are_not_bad(tmp_path):
    path = write_cnt(tmp_path / "a.cnt", np.rint(noise(2)), 16, 1000, names=["FCC3h", "C4"])
    assert faults(read(path)) == {}
    patch(path, 900 + 75 + 14, b"\1")
    assert faults(read(path)) == {"C4": "marked bad in the file"}


def test_neuroscan_in_doubt_names_the_setting(tmp_path):
    counts = np.rint(noise(2) * [[80], [8]])
    path = write_cnt(tmp_path / "a.cnt", counts, 16, 0)
    with pytest.raises(DataError, match="cnt_sample_bits"):
        read(path)
    assert_allclose(microvolts(read(path, cnt_sample_bits=16)), counts / 10, atol=1e-4)


def test_ant_cnt_names_the_missing_package(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "antio", None)
    (tmp_path / "a.cnt").write_bytes(b"RIFF" + bytes(1000))
    with pytest.raises(DataError, match="pip install antio"):
        read(tmp_path / "a.cnt")


@pytest.mark.parametrize("unit", ["uV", "µV"])
def test_gdf(tmp_path, unit):
    signal = read(write_gdf(tmp_path / "a.gdf", noise(), unit, [(150, 769), (500, 32766)]))
    assert_allclose(microvolts(signal), noise(), atol=0.006)
    assert (events(signal), spans(signal)) == ([(1.5, "769")], [(5, 5, "join")])


def test_gdf_events_at_a_rate_of_their_own(tmp_path):
    path = write_gdf(tmp_path / "a.gdf", noise(), "uV", [(1500, 769), (9000, 770)], event_rate=1000)
    assert events(read(path)) == [(1.5, "769"), (9, "770")]


@pytest.mark.parametrize(("code", "factor"), [(4275, 1), (4274, 1e-3), (4276, 1e3)])
def test_gdf_2_with_its_coded_units_and_lasting_events(tmp_path, code, factor):
    header = bytearray(b"GDF 2.20".ljust(256, b"\0"))
    struct.pack_into("<H", header, 184, 3)
    struct.pack_into("<qIIH", header, 236, 10, 1, 1, 2)
    header += b"C3".ljust(16) + b"C4".ljust(16) + bytes(2 * 86) + struct.pack("<2H", code, code)
    header += np.repeat([-1e6, 1e6, -1e6, 1e6], 2).astype("<f8").tobytes() + bytes(2 * 80)
    header += np.repeat([SFREQ, 16], 2).astype("<i4").tobytes() + bytes(2 * 32)
    records = (factor * noise(2)).astype("<f4").reshape(2, 10, SFREQ).swapaxes(0, 1)
    table = struct.pack("<BHBfIHHI", 3, 1, 0, SFREQ, 251, 769, 0, 50)
    (tmp_path / "a.gdf").write_bytes(header + records.tobytes() + table)
    signal = read(tmp_path / "a.gdf")
    assert_allclose(microvolts(signal), noise(2), atol=1e-4)
    assert (events(signal), list(signal["event_duration"].values)) == ([(2.5, "769")], [0.5])


@pytest.mark.parametrize("in_steps", [False, True])
def test_egi_simple_binary_gives_one_event_per_pulse(tmp_path, in_steps):
    pulses = np.zeros((1, 1000))
    pulses[0, 200:210] = pulses[0, 700] = 1
    scaling, step = ((12, 1024), 0.25) if in_steps else ((0, 0), 1)
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 0, 0, 0, 0, SFREQ, 8, 1, *scaling, 1000, 1)
    samples = np.vstack([noise() / step, pulses]).T.astype(">f4").tobytes()
    (tmp_path / "a.raw").write_bytes(header + b"DIN1" + samples)
    signal = read(tmp_path / "a.raw")
    assert_allclose(microvolts(signal)[:8], noise(), atol=1e-4)
    assert events(signal) == [(2, "DIN1"), (7, "DIN1")]


def test_egi_mff_with_a_pause(tmp_path):
    mffpy = pytest.importorskip("mffpy")
    from mffpy.bin_writer import BinWriter

    start = datetime(2020, 1, 1, 12, 0, 0, 1000, tzinfo=UTC)
    data = noise(33, seconds=4, sfreq=250).astype(np.float32)
    data[32] = 0
    samples = BinWriter(sampling_rate=250)
    samples.add_block(data[:, :500])
    samples.add_block(data[:, 500:], offset_us=1_000_000)
    writer = mffpy.Writer(str(tmp_path / "a.mff"))
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    cue = {"beginTime": start.replace(second=4), "duration": 1000, "code": "stim"}
    writer.addxml("eventTrack", "Events_a.xml", name="a", trackType="EVNT", events=[cue])
    writer.addbin(samples)
    writer.write()
    signal = read(tmp_path / "a.mff")
    assert_allclose(microvolts(signal)[:33, 750:], data[:, 500:], atol=1e-4)
    assert (events(signal), spans(signal)) == ([(4, "stim")], [(2, 3, "gap")])
    assert np.isfinite(signal["channel_x"].values[:33]).all()
    assert faults(signal) == {}
    assert {"signal1.bin", "Events_a.xml"} <= set(needed(tmp_path / "a.mff"))
    shutil.move(tmp_path / "a.mff" / "signal1.bin", tmp_path)
    with pytest.raises(DataError, match=r"a\.mff"):
        read(tmp_path / "a.mff")
