"""Rates, dropouts and jumps from the time stamps of text files, and what headsets write."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cohort.errors import DataError
from cohort.io.formats.shared_endings import holds_recording
from tests.io.files import by_channel, events, microvolts, noise, notes, outline, read, spans

ROWS = np.arange(20 * 256)
EEG = noise(8, seconds=20, sfreq=256).round(2)
MARKS = np.where(ROWS == 15 * 256, 7, 0)
UNIX = 1_700_000_000
MUSE = ["TP9", "AF7", "AF8", "TP10"]


def write(folder, stamps, kept=ROWS, title="time", name="a.csv", **others):
    columns = {title: stamps, "Fz (uV)": EEG[0], "Cz (uV)": EEG[1], "marker": MARKS} | others
    pd.DataFrame(columns).iloc[kept].to_csv(folder / name, index=False)
    return folder / name


def by_radio(rate=256.0, seed=0):
    """Packets of 12 samples arrive late by turns, so that some stamps run backward."""
    delays = np.random.default_rng(seed).exponential(0.004, len(ROWS) // 12 + 1)
    return (UNIX + ROWS / rate + delays[ROWS // 12]).round(3)


def clock(seconds, form):
    return (pd.Timestamp("2024-03-01 23:59:50") + pd.to_timedelta(seconds, "s")).strftime(form)


def eeg_names(signal):
    return [name for name, kind in by_channel(signal, "type").items() if kind == "eeg"]


STAMPS = {
    "rounded seconds": (ROWS / 256).round(3),
    "milliseconds": ROWS * 1000 // 256,
    "microseconds since a start": 1_500_000_000 + ROWS * 10**6 // 256,
    "Unix milliseconds": UNIX * 1000 + ROWS * 1000 // 256,
    "Unix nanoseconds": UNIX * 10**9 + ROWS * 10**9 // 256,
    "whole seconds": UNIX + ROWS // 256,
    "jitter": by_radio(256.03),
    "late at the very end": by_radio() + 0.02 * (ROWS[-12] <= ROWS),
    "one stamp for each packet": UNIX + ROWS // 32 / 8,
    "blank within a packet": np.where(ROWS % 12, np.nan, ROWS / 256),
    "a stray": np.where(ROWS == 999, 0, UNIX + ROWS / 256),
    "dates": clock(ROWS / 256, "%Y-%m-%d %H:%M:%S.%f"),
    "over midnight": clock(ROWS / 256, "%H:%M:%S.%f"),
    "American": clock(ROWS / 256, "%m/%d/%Y %I:%M:%S.%f %p"),
}


@pytest.mark.parametrize("form", STAMPS)
def test_stamps_give_the_rate_and_leave_the_rows_alone(tmp_path, form):
    signal = read(write(tmp_path, STAMPS[form]))
    assert (signal.attrs["sfreq"], events(signal), spans(signal)) == (256, [(15, "7")], [])
    assert_allclose(microvolts(signal)[:2], EEG[:2], atol=1e-4)
    assert "Warning" not in notes(signal)


@pytest.mark.parametrize("rate", [173.61, 250.9, 1017.25])
def test_an_unusual_rate_is_kept(tmp_path, rate):
    assert outline(write(tmp_path, ROWS / rate)).sfreq == pytest.approx(rate, rel=1e-4)


def test_runs_of_one_headset_join(tmp_path):
    rates = (255.95, 256.02, 256.1)
    files = [write(tmp_path, by_radio(rate), name=f"{rate}.csv") for rate in rates]
    assert events(read(*files)) == [(15, "7"), (35, "7"), (55, "7")]


@pytest.mark.parametrize("lost", [12, 600])
@pytest.mark.parametrize("form", ["rounded seconds", "jitter", "dates"])
def test_a_dropout_is_a_gap(tmp_path, form, lost):
    signal = read(write(tmp_path, STAMPS[form], np.delete(ROWS, slice(1536, 1536 + lost))))
    assert signal.attrs["sfreq"] == 256
    assert (spans(signal), events(signal)) == ([(6, round(6 + lost / 256, 6), "gap")], [(15, "7")])


def test_frequent_dropouts_do_not_pass_for_a_lower_rate(tmp_path):
    # One packet in 43 leaves 250 rows a second.
    signal = read(write(tmp_path, by_radio(), ROWS[ROWS // 12 % 43 != 20]))
    assert signal.attrs["sfreq"] == 256
    assert sum(stop - start for start, stop, _ in spans(signal)) == pytest.approx(0.47, abs=0.02)


def test_an_unusual_rate_from_uneven_stamps_is_a_warning(tmp_path):
    assert "Warning: The uneven time stamps" in notes(read(write(tmp_path, by_radio(243))))


@pytest.mark.parametrize("lost", [1, 300])
def test_a_counter_shows_losses_that_jitter_hides(tmp_path, lost):
    kept = np.delete(ROWS, slice(1536, 1536 + lost))
    signal = read(write(tmp_path, by_radio(), kept, counter=ROWS % 256))
    assert (spans(signal), events(signal)) == ([(6, round(6 + lost / 256, 6), "gap")], [(15, "7")])


def test_a_counter_that_stumbles_makes_no_gap(tmp_path):
    counter = (ROWS + 100 * (ROWS > 2000)) % 256
    assert spans(read(write(tmp_path, by_radio(), counter=counter))) == []


@pytest.mark.parametrize("jump", [-8, 86_400])
def test_a_jump_of_the_clock_is_a_join_and_a_warning(tmp_path, jump):
    signal = read(write(tmp_path, by_radio() + jump * (ROWS >= 2560)))
    assert (spans(signal), events(signal)) == ([(10, 10, "join")], [(15, "7")])
    assert "Warning: The times in 'time' jump 1 time" in notes(signal)
    assert "line 2562" in notes(signal)


def test_a_row_of_totals_is_no_sample(tmp_path):
    with pytest.raises(DataError, match="line 5121: 'Total' in the column 'time' is not a time"):
        read(write(tmp_path, [*STAMPS["dates"][:-1], "Total"]))


def test_stamps_and_setting_must_agree(tmp_path):
    path = write(tmp_path, by_radio())
    with pytest.raises(DataError, match="`sfreq` says 250 Hz, but its time stamps show 256"):
        read(path, sfreq=250)
    assert read(path, sfreq=250, time_column="none").attrs["sfreq"] == 250
    with pytest.raises(DataError, match="Did you mean 'time'"):
        read(path, time_column="tim")


@pytest.mark.parametrize("order", [ROWS[::-1], np.argsort(EEG[0])])
def test_sorted_rows_are_refused(tmp_path, order):
    with pytest.raises(DataError, match="If the rows were sorted"):
        read(write(tmp_path, ROWS / 256, order, title="time (s)"))


def test_a_table_of_events_is_warned_of_a_drifting_clock(tmp_path):
    (tmp_path / "events.tsv").write_text("onset\ttrial_type\n1\tgo\n")
    drifting = read(write(tmp_path, by_radio(256.2)), event_table="events.tsv")
    assert "ms off: set sfreq = 256." in notes(drifting)
    assert "ms off" not in notes(read(write(tmp_path, by_radio()), event_table="events.tsv"))


def save(folder, preamble, columns, **options):
    """`columns` are pairs, as names may repeat."""
    frame = pd.DataFrame({index: values for index, (_, values) in enumerate(columns)})
    frame.columns = [name for name, _ in columns]
    (folder / "a.txt").write_text(preamble + frame.to_csv(index=False, **options))
    assert holds_recording(folder / "a.txt")
    return folder / "a.txt"


def test_muse_lsl(tmp_path):
    columns = [("timestamps", by_radio(256.02)), *zip([*MUSE, "Right AUX"], EEG, strict=False)]
    signal = read(save(tmp_path, "", [*columns, ("Marker0", MARKS)]))
    assert (eeg_names(signal), signal.attrs["sfreq"], events(signal)) == (MUSE, 256, [(15, "7")])
    assert_allclose(microvolts(signal)[:5], EEG[:5], atol=1e-4)


def test_mind_monitor_puts_markers_on_rows_of_their_own(tmp_path):
    stamps = clock(by_radio() - UNIX, "%Y-%m-%d %H:%M:%S.%f")
    columns = [("TimeStamp", stamps), *((f"Alpha_{name}", 0.5) for name in MUSE)]
    columns += [(f"RAW_{name}", 800 + row) for name, row in zip(MUSE, EEG, strict=False)]
    path = save(tmp_path, "", [*columns, ("HSI_TP9", 1.0)])
    header, *lines = path.read_text().splitlines()
    for row, label in ((512, "/Marker/1"), (0, "/muse/event/connected")):
        lines.insert(row, stamps[row] + "," * 10 + label)
    path.write_text("\n".join([header + ",Elements", *lines, ""]))
    signal = read(path)
    assert (eeg_names(signal), spans(signal)) == (MUSE, [])
    assert events(signal) == [(0, "/muse/event/connected"), (2, "/Marker/1")]
    assert_allclose(microvolts(signal)[:4], 800 + EEG[:4], atol=1e-3)
    path.write_text("\n".join([header + ",Elements", *lines[1::256], ""]))
    with pytest.raises(DataError, match="recording interval to Constant"):
        read(path)


@pytest.mark.parametrize("writer", ["GUI 4", "GUI 5", "BrainFlow"])
def test_openbci(tmp_path, writer):
    exg = [f"EXG Channel {number}" for number in range(8)]
    stamps = UNIX + ROWS // 8 * 8 / 250.6
    columns = [("Sample Index", ROWS % 256), *zip(exg, EEG - 30_000, strict=True)]
    columns += [(f"Accel Channel {number}", EEG[number] / 100) for number in range(3)]
    preamble = "%OpenBCI Raw EEG Data\n%Number of channels = 8\n%Sample Rate = 250.0 Hz\n"
    rest = [*[("Other", 192.0)] * 10, ("Timestamp", stamps), ("Marker Channel", MARKS * 1.0)]
    formatted = ("Timestamp (Formatted)", clock(stamps - UNIX, "%H:%M:%S.%f"))
    if writer == "GUI 4":
        columns += [formatted, ("", (stamps * 1000).astype(int))]
        path = save(tmp_path, preamble, columns, header=False)
    elif writer == "GUI 5":
        path = save(tmp_path, preamble, [*columns, *rest, formatted])
    else:
        path = save(tmp_path, "", columns + rest, header=False, sep="\t")
    path.write_text(path.read_text().replace(",", ", "))
    signal = read(path)
    assert (eeg_names(signal), signal.attrs["sfreq"], spans(signal)) == (exg, 250, [])
    assert events(signal) == ([] if writer == "GUI 4" else [(15.36, "7")])
    assert_allclose(microvolts(signal)[:8], EEG - 30_000, atol=0.01)
    names = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]
    assert outline(path, channel_names=names).channels[:8] == tuple(names)


def test_emotivpro(tmp_path):
    names = ["AF3", "T7", "Pz", "T8", "AF4"]
    interval = np.select([ROWS == 256, ROWS == 512], [1, -1], np.nan)
    columns = [
        ("Timestamp", UNIX + ROWS / 256.05),
        ("EEG.Counter", ROWS % 256),
        ("EEG.Interpolated", 1 * (ROWS // 64 == 16)),
        *((f"EEG.{name}", 4200 + row) for name, row in zip(names, EEG, strict=False)),
        ("EEG.RawCq", np.abs(EEG[6])),
        ("MarkerIndex", interval),
        ("MarkerType", 2 * np.abs(interval)),
        ("MarkerValueInt", 22 * np.abs(interval)),
        ("EEG.MarkerHardware", 0),
        *((f"CQ.{name}", 4) for name in names),
        *((f"POW.AF3.{band}", np.where(ROWS % 32, np.nan, 1.5)) for band in range(25)),
    ]
    preamble = "title:a, headset type:INSIGHT, sampling rate:eeg_256;mot_64, samples:5120\n"
    signal = read(save(tmp_path, preamble, columns))
    assert (eeg_names(signal), signal.attrs["sfreq"], events(signal)) == (names, 256, [(1, "22")])
    assert spans(signal) == [(4, 4.25, "bad")]
    assert_allclose(microvolts(signal)[:5], 4200 + EEG[:5], atol=1e-3)
    assert "Warning" not in notes(signal)
    shortened = read(save(tmp_path, preamble.replace("5120", "9000"), columns[:8]))
    assert "Warning: The header announces 9,000 samples" in notes(shortened)


def test_emotiv_with_its_labels_in_the_first_line(tmp_path):
    names = ["COUNTER", "INTERPOLATED", "AF3", "F7", "GYROX", "MARKER"]
    values = [ROWS % 129, 0, 4200 + EEG[0], 4200 + EEG[1], 1600 + EEG[2], MARKS]
    preamble = f"title:a, recorded:01.03.14, sampling:128, labels:{' '.join(names)}, units:emotiv\n"
    signal = read(save(tmp_path, preamble, list(zip(names, values, strict=True)), header=False))
    assert (eeg_names(signal), events(signal), spans(signal)) == (["AF3", "F7"], [(30, "7")], [])


def test_rows_stamped_as_a_bunch_is_unpacked_show_no_rate_of_their_own(tmp_path):
    path = write(tmp_path, UNIX + ROWS // 128 / 2 + ROWS % 128 / 5000)
    signal = read(path, sfreq=256)
    assert (events(signal), spans(signal)) == ([(15, "7")], [])
    assert "Warning: At 5000 Hz most of the time is dropouts" in notes(read(path))


@pytest.mark.parametrize("setback", [0.2, 0.9])
def test_a_clock_that_is_set_back_a_little_keeps_its_rate(tmp_path, setback):
    signal = read(write(tmp_path, by_radio() - setback * (ROWS > 2000)))
    assert (signal.attrs["sfreq"], events(signal), spans(signal)) == (256, [(15, "7")], [])
