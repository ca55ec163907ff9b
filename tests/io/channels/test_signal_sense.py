"""What reading notices in the signal: devices, gains, excursions, references, guessed positions."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cohort.errors import DataError
from cohort.io.channels.names import type_from_name
from cohort.io.channels.units import settle_units
from cohort.io.formats.epoched import run_of_averages
from cohort.io.repairs import repair
from cohort.io.run import Run, channel_table
from cohort.io.settings import ReadOptions
from cohort.notes import warnings_in
from cohort.schema import positions_of
from cohort.simulate import simulate_recording
from tests.io.files import (
    NAMES,
    as_raw,
    by_channel,
    faults,
    microvolts,
    noise,
    notes,
    outline,
    read,
    spans,
    write_edf,
    write_fif,
)

DEVICES = {
    "Emotiv": "COUNTER|INTERPOLATED|RAW_CQ|EEG.RawCq|CQ_AF3|CQ.Overall|EQ.T7|GYROX|MOT.Q0|SYNC|"
    "MARKER_HARDWARE|MarkerIndex|OR_TIME_STAMP_s|EEG.Battery|POW.O1.Alpha|PM.Focus.Raw|CMS|DRL",
    "Muse": "Right AUX|AUX_LEFT|HSI_TP9|HeadBandOn|Alpha_AF7|Accelerometer_X|PPG_IR|Optics1",
    "OpenBCI": "Sample Index|Accel Channel 0|Analog Channel 2|Digital Channel 0 (D11)|Other.1",
    "g.tec": "Battery Level|Validation Indicator|Link Quality|CNT|BAT|VALID|DT|Gyroscope Z",
    "Enobio": "X|Y|Z|aX|EXT",
    "Cognionics": "Packet Counter|ACC32|ExG 1|F7-Z",
    "LiveAmp and BioSemi": "x_dir|ACC_Y|Erg1|Plet|GSR1|Ana3|Resp|Temp",
    "clinical": "SpO2|OSAT|PR|HR|Pulse Rate|POL DC01|POL $A1|EEG PHOTIC-REF|IBI|BURSTS|SUPPR|"
    "EtCO2|Position|Light|Chest|Nasal|Leg L|LAT|CPAP Pressure|Patient Event",
}


def warned(signal):
    return warnings_in(signal.attrs["notes"])


def eeg_of(signal):
    return [name for name, kind in by_channel(signal, "type").items() if kind == "eeg"]


@pytest.mark.parametrize("maker", DEVICES)
def test_a_devices_own_channels_are_known_by_name(maker):
    assert [name for name in DEVICES[maker].split("|") if type_from_name(name) == "eeg"] == []


def test_no_electrode_is_taken_for_a_devices_channel():
    names = ["EXG Channel 0", "Ch1", "Channel 12", "EEG 001", "EEG.AF3", "LM", "Nose", "CB1"]
    for montage in ("colin27_1005", "biosemi256", "GSN-HydroCel-257", "easycap-M10"):
        names += mne.channels.make_standard_montage(montage).ch_names
    assert [name for name in names if type_from_name(name) != "eeg"] == []


def test_a_devices_own_channels_are_known_by_behaviour(tmp_path):
    ticks = np.arange(1000)
    tremor = 900 + np.random.default_rng(0).integers(-2, 3, 1000)
    others = {"Zaehler": ticks % 256, "Akku": 90 - ticks // 400, "Lage": tremor, "Frei": 0 * ticks}
    data = np.vstack([noise(9), *others.values()])
    path = write_fif(tmp_path / "a.fif", data, [*NAMES, "Wange", *others])
    signal = read(path)
    assert (eeg_of(signal), faults(signal), warned(signal)) == ([*NAMES, "Wange"], {}, [])
    assert "Zaehler (misc, a counter or clock)" in notes(signal)
    assert "Lage" in eeg_of(read(path, channel_types={"Lage": "eeg"}))


def test_among_numbered_channels_a_counter_is_no_eeg_but_a_dead_one_is(tmp_path):
    data, names = noise(), [f"Ch{number}" for number in range(1, 9)]
    data[6], data[7] = 40, np.arange(1000) % 128
    signal = read(write_fif(tmp_path / "a.fif", data, names))
    assert (eeg_of(signal), faults(signal)) == (names[:7], {"Ch7": "flat"})
    (text,) = warned(read(write_fif(tmp_path / "b.fif", data)))
    assert text.startswith("Oz holds a counter")


@pytest.mark.parametrize("gain", [1e-6, 1e-3, 0.1, 10, 1e3, 1e6])
@pytest.mark.parametrize("count", [1, 2, 4])
def test_channels_at_another_gain_are_named_and_can_be_rescaled(tmp_path, gain, count):
    data = noise()
    data[:count] *= gain
    path = write_fif(tmp_path / "a.fif", data)
    factors = dict.fromkeys(NAMES[:count], 1 / gain)
    (text,) = warnings_in(outline(path).notes)
    assert text.startswith(", ".join(factors) + ": about")
    assert f'"Fp1" = {1 / gain:g}' in text
    assert warned(read(path, rescale=dict.fromkeys(factors, 1))) == []
    mended = read(path, rescale=factors)
    assert_allclose(microvolts(mended), noise(), rtol=1e-5)
    assert warned(mended) == []


@pytest.mark.parametrize("gain", [0.01, 80])
def test_a_whole_recording_at_another_gain(tmp_path, gain):
    path = write_fif(tmp_path / "a.fif", noise() * gain)
    (text,) = warned(read(path))
    assert f"eeg = {100 if gain < 1 else 0.01}" in text
    mended = read(path, rescale={"eeg": 1 / gain})
    assert_allclose(microvolts(mended), noise(), rtol=1e-5)
    assert warned(mended) == []


def test_averages_may_be_far_smaller_than_raw_eeg():
    def opened(**attrs):
        data = (noise() * 3e-9).astype(np.float32)

        def samples(picks, start, stop):
            return data[picks, start:stop]

        return Run(100.0, 1000, channel_table(NAMES), samples, attrs=attrs)

    average = opened(averaged=True)
    settle_units(average, ReadOptions())
    assert average.notes == []
    with pytest.raises(DataError, match="reads as about"):
        settle_units(opened(), ReadOptions())


def test_an_average_may_stand_still_but_an_empty_one_is_a_gap():
    waves = np.zeros((3, 4, 100))
    waves[[0, 2], :, 40:50] = 1e-6 * np.hanning(10) * [[1], [2], [3], [5]]
    run = run_of_averages(waves, 100, -0.2, channel_table(NAMES[:4]), "abc", [9, 0, 9])
    repair(run, run.read(range(4), 0, 300))
    assert [span[:2] for span in run.spans if span[2] == "gap"] == [(1, 2)]
    assert not run.channels["fault"].any()


def test_what_real_amplifiers_and_artifacts_do_is_not_warned_of(tmp_path):
    raw = simulate_recording(duration=30.0, sfreq=200.0, seed=3).to_mne()
    rng, names = np.random.default_rng(0), raw.ch_names
    files = []
    for run in "12":
        offsets = rng.uniform(-50_000, 50_000, (len(names), 1)) + 300 * raw.times
        data = 1e6 * raw.get_data() + offsets
        files.append(write_fif(tmp_path / f"{run}.fif", data, names, 200))
    assert warned(read(*files)) == []
    humming = data + 1500 * np.sin(2 * np.pi * 50 * raw.times)
    assert warned(read(write_fif(tmp_path / "3.fif", humming, names, 200))) == []


@pytest.mark.parametrize(
    ("where", "change", "told", "gap"),
    [
        (np.s_[4, 1250:], lambda values: values + 2e5, "in C3 moves by up to 200 mV", (12, 12.51)),
        (np.s_[4, 1210], lambda values: -3e4, "in C3 moves by up to 30 mV", (12, 12.51)),
        (np.s_[:, 1210:1590], lambda values: values * 1e3, "and 2 more moves", (12, 16.01)),
        (np.s_[:, 1200:1601], lambda values: values / 1e3, "falls below", (12, 16.01)),
    ],
    ids=["jump", "spike", "large stretch", "faint stretch"],
)
def test_an_absurd_excursion_is_told_and_can_be_made_a_gap(tmp_path, where, change, told, gap):
    data = noise(seconds=30)
    data[where] = change(data[where])
    path = write_fif(tmp_path / "a.fif", data)
    signal = read(path)
    (text,) = warned(signal)
    assert told in text and "first at 12.0 s" in text
    assert spans(signal) == []
    marked = read(path, excursions="gap")
    assert (spans(marked), warned(marked)) == ([(*gap, "gap")], [])
    kept = read(path, excursions="keep")
    assert (spans(kept), warned(kept)) == ([], [])


def test_a_step_at_a_join_or_in_a_bad_span_is_no_excursion(tmp_path):
    data = noise(seconds=30)
    data[:, 1020:] += 4e4
    data[2, 2050] = 1e6
    marks = [(10.2, 0, "EDGE boundary"), (20, 1, "BAD cable")]
    assert warned(read(write_fif(tmp_path / "a.fif", data, events=marks))) == []


@pytest.mark.parametrize(
    ("first", "second", "told"),
    [
        ("{}-M1", "{}-M2", "against M1; C3-M2, C4-M2, Pz-M2 and 1 more against M2"),
        ("EEG {}-LE", "EEG {}-REF", "against LE; "),
        ("{}", "{}:A2", "against an unnamed reference; "),
        ("{} (A1)", "{}-avg", "against average"),
    ],
)
def test_channels_with_different_references(tmp_path, first, second, told):
    names = [*map(first.format, NAMES[:4]), *map(second.format, NAMES[4:])]
    path = write_edf(tmp_path / "a.edf", names=names)
    (text,) = warnings_in(outline(path).notes)
    assert told in text
    accepted = read(path, online_reference="mixed")
    assert (eeg_of(accepted), warned(accepted)) == (NAMES, [])


def test_naming_the_reference_keeps_the_other_channels_apart(tmp_path):
    names = ["F3-A1", "C3-A1", "F4-A2", "C4-A2"]
    signal = read(write_edf(tmp_path / "a.edf", names=names), online_reference="a2")
    assert list(signal["channel"].values) == ["F3-A1", "C3-A1", "F4", "C4"]
    assert (eeg_of(signal), warned(signal)) == (["F4", "C4"], [])


@pytest.mark.parametrize(
    "names",
    [
        ["F3-A1", "F4-A1", "Cz-A1", "A2-A1", "ECG", "E1-M2"],
        ["F3-Cz", "F4-Cz", "O1-Cz", "Cz"],
        ["F3-REF", "F4-Ref", "Cz", "T6/P8"],
        ["F3-AV", "F4-avg", "Cz-AVG"],
    ],
)
def test_one_reference_in_any_spelling_is_not_warned_of(tmp_path, names):
    assert warned(read(write_edf(tmp_path / "a.edf", names=names))) == []


def test_a_bipolar_montage_is_no_eeg_and_is_warned_of_if_typed_so(tmp_path):
    names = ["Fp1-F7", "F7-T7", "T8-P8-0", "T8-P8-1"]
    path = write_edf(tmp_path / "a.edf", names=names)
    assert eeg_of(read(path)) == []
    (text,) = warned(read(path, channel_types=dict.fromkeys(names, "eeg")))
    assert "Fp1-F7 against F7; F7-T7 against T7" in text


def test_a_channel_of_zeros_is_the_reference_once_that_is_stated(tmp_path):
    data = noise()
    data[6] = 0.04  # zero, as a file of whole numbers may give it back
    path = write_fif(tmp_path / "a.fif", data)
    unstated = read(path)
    assert faults(unstated) == {"Pz": "flat"}
    assert "Pz is all zero. If it is the reference" in notes(unstated)
    assert "If it is the reference" not in notes(read(path, online_reference="FCz"))
    for stated in ("pz", "placed on Pz"):
        signal = read(path, online_reference=stated)
        assert faults(signal) == {}
        assert not signal["data"].sel(channel="Pz").any()
    data[0] = 0
    assert "online_reference" not in notes(read(write_fif(tmp_path / "b.fif", data)))
    with_vertex = write_fif(tmp_path / "c.fif", data, ["Cz", *NAMES[1:]])
    assert "Cz is all zero. If it is the reference" in notes(read(with_vertex))


def test_runs_with_different_references_or_gains(tmp_path):
    def joined(first, second, endings=("", ""), **options):
        files = [
            write_fif(tmp_path / f"{run}.fif", data, [name + ending for name in NAMES])
            for run, data, ending in zip("12", (first, second), endings, strict=True)
        ]
        return warned(read(*files, **options))

    one, two = noise(seed=1), noise(seed=2)
    assert joined(one, 3 * two) == []
    assert joined(one - one.mean(axis=0), two - two.mean(axis=0)) == []
    (text,) = joined(one, two, ("-A1", "-A2"))
    assert "1.fif: A1, 2.fif: A2" in text
    assert joined(one, two, ("-A1", "-A2"), online_reference="mixed") == []
    (text,) = joined(one, two - two.mean(axis=0))
    assert "2.fif: average" in text
    (text,) = joined(one - one[6], two - two[7])
    assert "1.fif: Pz, 2.fif: Oz" in text
    for gain in (0.1, 10):
        (text,) = joined(one, gain * two)
        assert "as if their gains did" in text


def banks(letters, size=32):
    return [f"{letter}{number}" for letter in letters for number in range(1, size + 1)]


@pytest.mark.parametrize(
    ("names", "montage"),
    [
        ([str(number) for number in range(1, 129)], "GSN-HydroCel-129"),
        (banks("E", 64), "GSN-HydroCel-65_1.0"),
        (banks("ABCD"), "biosemi128"),
        (banks("C", 6), "colin27_1005"),
    ],
)
def test_positions_guessed_from_numbers_need_confirming(tmp_path, names, montage):
    path = write_fif(tmp_path / "a.fif", noise(len(names), 1), names)
    (text,) = warnings_in(outline(path).notes)
    assert f'montage = "{montage}" confirms' in text
    assert warnings_in(outline(path, montage=montage).notes) == []


@pytest.mark.parametrize(
    ("names", "montage"),
    [
        (banks("E", 64), "GSN-HydroCel-129"),
        (banks("E", 64), "GSN-HydroCel-32"),
        ([f"EEG {number:03}" for number in range(32)], "GSN-HydroCel-32"),
        (banks("AB"), "biosemi128"),
        (banks("AB"), "biosemi32"),
        (banks("AB"), "colin27_1005"),
    ],
)
def test_numbers_that_do_not_fit_the_named_cap(tmp_path, names, montage):
    path = write_fif(tmp_path / "a.fif", noise(len(names), 1), names)
    (text,) = warnings_in(outline(path, montage=montage).notes)
    assert "do not fit" in text


def test_the_files_own_positions_come_before_a_guess_from_numbers(tmp_path):
    names = banks("E", 128)
    sphere = mne.channels.make_standard_montage("biosemi128").get_positions()["ch_pos"]
    own = dict(zip(names, sphere.values(), strict=True))
    raw = as_raw(noise(128, 1), names)
    raw.set_montage(mne.channels.make_dig_montage(own, coord_frame="head"))
    raw.save(tmp_path / "a.fif", verbose="error")
    signal = read(tmp_path / "a.fif")
    assert_allclose(positions_of(signal), list(own.values()), atol=1e-6)
    assert warned(signal) == []


def test_an_electrode_that_drifts_steeply_is_no_counter(tmp_path):
    data = noise()
    data[2] = data[2] / 10 + 3 * np.arange(1000)
    assert eeg_of(read(write_fif(tmp_path / "a.fif", data))) == NAMES


@pytest.mark.parametrize("names", ["C3A2 C4A1", "C3 M2|C4 M1", "C3-LM C4-RM"])
def test_two_references_in_a_sleep_labs_spelling(tmp_path, names):
    path = write_fif(tmp_path / "a.fif", noise(2), names.split("|" if "|" in names else " "))
    assert "different references" in warned(read(path))[0]
