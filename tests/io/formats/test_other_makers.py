"""The rarer formats give the planted microvolts, names and events."""

import gc
import logging
import sys

import mne
import numpy as np
import pytest

from cohort.errors import DataError, JobError
from cohort.io.discovery.recordings import discover
from cohort.io.formats.makers.curry import open_curry
from cohort.io.formats.makers.nihon_kohden import open_nihon_kohden
from cohort.io.settings import InputSettings, ReadOptions
from cohort.io.sidecars import companions, dependencies
from cohort.notes import warnings_in
from tests.io.files import by_channel, events, microvolts, read, source_of, spans, write_brainvision
from tests.io.formats import maker_files as makers
from tests.io.formats.maker_files import NAMES, SFREQ, steps

STEPS = steps()
NIHON_STEP = 3200 / 32768


def pulses(*at):
    codes = np.zeros(STEPS.shape[1])
    for sample, code in at:
        codes[sample : sample + 5] = code
    return codes


def assert_holds(signal, expected):
    eeg = signal.sel(channel=NAMES)
    assert set(by_channel(eeg, "type").values()) == {"eeg"}
    np.testing.assert_allclose(microvolts(eeg), expected, atol=2e-3)


@pytest.mark.parametrize(
    ("name", "write", "step"),
    [
        ("a.lay", makers.write_persyst, 0.2),
        ("a.data", makers.write_nicolet, 0.2),
        ("a.ns2", makers.write_blackrock, 0.25),
        ("a.nedf", makers.write_neuroelectrics, 2.4e6 / 6 / (2**23 - 1)),
        ("a.EEG", lambda path, data: makers.write_nihon_kohden(path, [data]), NIHON_STEP),
    ],
)
def test_samples_and_names(tmp_path, name, write, step):
    signal = read(write(tmp_path / name, STEPS))
    assert_holds(signal, STEPS * step)
    assert signal.attrs["sfreq"] == SFREQ
    assert set(dependencies(source_of(tmp_path / name), ReadOptions())) == set(tmp_path.iterdir())
    for pattern in ("{subject}.*", "{subject}" + name[1:].lower()):
        found = discover(InputSettings(path=tmp_path, pattern=pattern))
        assert ([source.files for source in found.sources], found.notes) == (
            [(tmp_path / name,)],
            (),
        )


@pytest.mark.parametrize("name", ["a.cdt", "a.dat"])
@pytest.mark.parametrize("listed", [[(500, 3), (1250, 12)], []])
def test_curry_has_each_event_once_from_its_list_or_its_trigger(tmp_path, name, listed):
    pytest.importorskip("curryreader")
    trigger = pulses((500, 3), (1250, 12))
    signal = read(makers.write_curry(tmp_path / name, STEPS / 10, trigger, listed))
    assert_holds(signal, STEPS / 10)
    assert events(signal) == [(1.0, "3"), (2.5, "12")]
    assert set(dependencies(source_of(tmp_path / name), ReadOptions())) == set(tmp_path.iterdir())


def test_curry_turns_the_head_and_leaves_the_logging_alone(tmp_path, monkeypatch):
    pytest.importorskip("curryreader")
    monkeypatch.setattr(logging.root, "handlers", [])
    run = open_curry(makers.write_curry(tmp_path / "a.cdt", STEPS, pulses()), ReadOptions())
    places = [run.positions.points[name] * 1000 for name in NAMES]
    np.testing.assert_allclose(places, makers.PLACES, atol=1e-3)
    assert logging.root.handlers == []


def test_curry_epochs_start_before_their_event(tmp_path):
    pytest.importorskip("curryreader")
    file = tmp_path / "a.cdt"
    signal = read(makers.write_curry(file, STEPS, pulses(), n_epochs=2, TriggerOffsetUsec=-200000))
    assert_holds(signal, STEPS)
    assert events(signal) == [(0.2, "tone"), (2.2, "tone")]


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"DataSampOrder": "CHAN"}, "channel by channel"), ({"NumSamples": 2001}, "truncated")],
)
def test_curry_files_that_would_be_misread_are_refused(tmp_path, changes, message):
    pytest.importorskip("curryreader")
    with pytest.raises(DataError, match=message):
        read(makers.write_curry(tmp_path / "a.cdt", STEPS, pulses(), **changes))


@pytest.mark.parametrize(
    ("name", "package"), [("a.cdt", "curryreader"), ("a.ncs", "neo"), ("a.mefd", "pymef")]
)
def test_a_missing_package_is_named(tmp_path, monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).write_bytes(bytes(100))
    with pytest.raises(DataError, match=f"pip install {package}"):
        read(tmp_path / name)


@pytest.mark.filterwarnings("ignore:No PNT file")
@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_nihon_kohden_with_a_pause_and_endings_of_either_case(tmp_path, case):
    marks = [(1, "Augen geöffnet".encode("latin-1")), (3, "開眼".encode())]
    blocks = np.split(STEPS, [1000], axis=1)
    file = makers.write_nihon_kohden(tmp_path / "a.eeg", blocks, marks, case)
    signal = read(file)
    assert_holds(signal, STEPS * NIHON_STEP)
    assert events(signal) == [(1.0, "Augen geöffnet"), (3.0, "開眼")]
    assert [span[2] for span in spans(signal)] == ["join"]
    run = open_nihon_kohden(file, ReadOptions())
    gc.collect()
    across = run.read([1], 900, 1100) * 1e6
    np.testing.assert_allclose(across, STEPS[[1], 900:1100] * NIHON_STEP, atol=2e-3)


def test_nihon_kohden_without_its_names_warns(tmp_path):
    file = makers.write_nihon_kohden(tmp_path / "a.EEG", [STEPS])
    (tmp_path / "a.21E").unlink()
    signal = read(file)
    types = by_channel(signal, "type")
    assert [types[name] for name in ("Fz", "Cz", "Pz")] == ["eeg"] * 3
    assert any(".21E file is missing" in text for text in warnings_in(signal.attrs["notes"]))


def test_persyst_agrees_with_mne_where_that_reads_it(tmp_path):
    patient = "Sex=f\nHand=r\nBirthDate=01/02/90\nTestDate=01/02/2020\nTestTime=03:04:05"
    more = f"[Patient]\n{patient}\n[Comments]\n1.5,0.0,0,65536,eyes, closed\n"
    file = makers.write_persyst(tmp_path / "a.lay", STEPS, data_type=7, more=more)
    signal = read(file)
    assert_holds(signal, mne.io.read_raw_persyst(file, verbose="error").get_data() * 1e6)
    assert events(signal) == [(1.5, "eyes, closed")]


def test_persyst_renamed_paused_and_cut(tmp_path):
    makers.write_persyst(tmp_path / "a.lay", STEPS, more="[SampleTimes]\n0=10\n500=11\n1000=70\n")
    for ending in (".lay", ".dat"):
        (tmp_path / f"a{ending}").rename(tmp_path / f"b{ending}")
    assert [span[:3] for span in spans(read(tmp_path / "b.lay"))] == [(2.0, 2.0, "join")]
    (tmp_path / "b.dat").write_bytes((tmp_path / "b.dat").read_bytes()[:-1])
    with pytest.raises(DataError, match="truncated"):
        read(tmp_path / "b.lay")


def test_bci2000_has_its_gains_offsets_and_stimulus_codes(tmp_path):
    signal = read(makers.write_bci2000(tmp_path / "a.dat", STEPS, pulses((500, 7))))
    gains, offsets = np.c_[[0.1, 0.1, 0.1, 0.2, 0.1]], np.c_[[10, 0, 0, 0, 0]]
    assert_holds(signal, (STEPS - offsets) * gains)
    assert events(signal) == [(1.0, "7")]


@pytest.mark.parametrize(
    ("name", "header", "expected"),
    [
        ("a.avr", "Npts= 2000 TSB= -100 DI= 2 SB= 10 Nchan= 5 SegmentName= face", [(0.1, "face")]),
        ("a.mul", "TimePoints= 2000 BeginSweep[ms]= 0 SamplingInterval[ms]= 2 Bins/uV= 10", []),
    ],
)
def test_besa(tmp_path, name, header, expected):
    rows = STEPS if name == "a.avr" else STEPS.T
    np.savetxt(tmp_path / name, rows, "%d", header=f"{header}\n{' '.join(NAMES)}", comments="")
    signal = read(tmp_path / name)
    assert_holds(signal, STEPS / 10)
    assert events(signal) == expected


def test_eximia_is_in_microvolts(tmp_path):
    data = steps(64)
    data[:3] = 0
    data.T.astype("<i2").tofile(tmp_path / "a.nxe")
    first = microvolts(read(tmp_path / "a.nxe").sel(channel=["Fp1"]))
    np.testing.assert_allclose(first, data[[4]] * 5000 / 65535, atol=1e-3)


def test_depth_contacts_are_not_taken_for_a_cap(tmp_path):
    signal = read(makers.write_blackrock(tmp_path / "a.ns2", STEPS, [f"C{n}" for n in range(1, 6)]))
    assert set(by_channel(signal, "type").values()) == {"seeg"}


def test_a_neuralynx_folder_is_one_recording(tmp_path):
    pytest.importorskip("neo")
    data = steps(n_samples=2048)
    makers.write_neuralynx(tmp_path / "ann", data)
    for pattern in ("{subject}/*.ncs", "{subject}/Pz.ncs"):
        found = discover(InputSettings(path=tmp_path, pattern=pattern))
        ([file],) = [source.files for source in found.sources]
        assert (len(companions(file)), found.notes) == (5, ())
    assert_holds(read(file), data / 10)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_mef(tmp_path):
    pytest.importorskip("pymef")
    assert_holds(read(makers.write_mef(tmp_path / "a.mefd", STEPS)), STEPS / 10)


def test_brainvision_with_a_checksum_channel(tmp_path):
    with_checksum = np.vstack([STEPS, np.zeros(STEPS.shape[1])])
    with_checksum.T.astype("<i2").tofile(tmp_path / "a.eeg")
    channels = "".join(f"Ch{n}={name},,0.1,µV\n" for n, name in enumerate(NAMES, 1))
    (tmp_path / "a.ahdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        "DataFile=a.eeg\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=5\n"
        f"SamplingInterval=2000\n[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n{channels}",
        encoding="utf-8",
    )
    assert_holds(read(tmp_path / "a.ahdr"), STEPS / 10)


def test_samples_that_belong_to_a_header_point_to_it(tmp_path):
    write_brainvision(tmp_path / "a.vhdr")
    makers.write_persyst(tmp_path / "b.lay", STEPS)
    for ending, header in ((".eeg", ".vhdr"), (".dat", ".lay")):
        with pytest.raises(JobError, match=f"End the pattern with {header}"):
            discover(InputSettings(path=tmp_path, pattern="{subject}" + ending))
    (tmp_path / "a.vhdr").unlink()
    (source,) = discover(InputSettings(path=tmp_path, pattern="{subject}.eeg")).sources
    with pytest.raises(DataError, match=r"Nihon Kohden.*\.vhdr"):
        read(*source.files)
