"""Signals in text files, in the layouts that people and programs write."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cohort.errors import DataError
from cohort.io.formats.delimited import cells
from cohort.io.formats.shared_endings import holds_recording
from tests.io.files import by_channel, events, microvolts, noise, notes, read, spans

NAMES = ["Fz", "Cz", "Pz"]
EEG = noise(3, seconds=2, sfreq=250).round(3)
TIMES = np.arange(500) / 250
MARKS = np.zeros(500, dtype=int)
MARKS[100], MARKS[300:305] = 1, 12
EVENTS = [(0.4, "1"), (1.2, "12")]


def table(**columns):
    columns = {"time": TIMES, **dict(zip(NAMES, EEG, strict=True)), "marker": MARKS} | columns
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None})


def as_text(frame=None, **options):
    frame = table() if frame is None else frame
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


@pytest.fixture
def save(tmp_path):
    def save(content, name="a.csv"):
        content = as_text(content) if isinstance(content, pd.DataFrame) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def eeg_of(signal):
    return microvolts(signal)[signal["channel_type"].values == "eeg"]


def assert_is_planted(signal, planted_events=EVENTS):
    assert signal.attrs["sfreq"] == 250
    assert [name for name, kind in by_channel(signal, "type").items() if kind == "eeg"] == NAMES
    assert_allclose(eeg_of(signal), EEG, atol=1e-4)
    assert (events(signal), spans(signal)) == (planted_events, [])
    assert "Warning" not in notes(signal)


def with_line(text, number, line):
    lines = text.split("\n")
    lines[number - 1] = line
    return "\n".join(lines)


LAYOUTS = {
    "commas": as_text(),
    "tabs": as_text(sep="\t"),
    "decimal commas": as_text(sep=";", decimal=","),
    "quoted decimal commas": as_text(decimal=","),
    "spaces and decimal commas": as_text(sep=" ", decimal=","),
    "aligned": table().to_string(index=False),
    "spaces after commas": as_text().replace(",", ", "),
    "a delimiter ends each line": as_text(sep="\t", lineterminator="\t\n"),
    "two tabs in the header": as_text(sep="\t").replace("\t", "\t\t", 1),
    "LabChart": with_line(
        as_text(sep="\t"), 1, "ChannelTitle=\tFz\tCz\tPz\tmarker\nRange=" + "\t2 mV" * 4
    ),
    "AcqKnowledge": "4 msec/sample\n" + as_text().replace("\n", "\n,500,500,500,500\n", 1),
    "all quoted": as_text(quoting=1),
    "UTF-16": as_text(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "byte-order mark": as_text().encode("utf-8-sig"),
    "old Macintosh": as_text(lineterminator="\r"),
    "gzip": gzip.compress(as_text().encode()),
    "titles": "Oddball, pilot 3\nSubject,12,,,\n\n" + as_text(),
    "comments": "# eyes open\n# " + as_text().replace("\n0.4,", "\n# a remark\n0.4,"),
    "footer": as_text() + ",,,,\n\nEnd of data\n",
    "numbered rows": as_text(index=True),
    "numbered rows from R": as_text(index=True, sep=" ", index_label=False),
    "scientific": as_text(float_format="%.6e"),
    "typographic minus": as_text().replace("-", "\u2212"),
    "blank markers": as_text(table(marker=np.where(MARKS, MARKS, np.nan))),
    "blank markers left off": as_text().replace(",0\n", "\n"),
    "channels in rows": as_text(table().T, index=True, header=False, sep="\t"),
    "numbered channels in rows": as_text(table().T, index=True),
    "header repeated": as_text(table()[:200]) + as_text(table()[200:]),
    "rows repeated": as_text(pd.concat([table()[:200], table()[190:]])),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_signal(save, layout):
    path = save(LAYOUTS[layout])
    assert_is_planted(read(path, unit="uV"))
    assert holds_recording(path)


def test_blocks_are_joined_whatever_each_holds(save, monkeypatch):
    monkeypatch.setattr(cells, "_BLOCK", 3000)
    labels = np.where(MARKS == 12, "tone", MARKS.astype(str))
    assert_is_planted(read(save(table(marker=labels)), unit="uV"), [(0.4, "1"), (1.2, "tone")])


@pytest.mark.parametrize(
    "header",
    [
        "time,Fz (uV),Cz [µV],Pz_uV,marker",
        "time,Fz,Cz,Pz,marker\ns,µV,µV,µV,",
        "# Unit: microvolts\ntime,Fz,Cz,Pz,marker",
    ],
)
def test_a_stated_unit_needs_no_setting(save, header):
    assert_is_planted(read(save(with_line(as_text(), 1, header).encode("cp1252"))))


def test_each_column_has_its_own_unit_and_v_may_mean_vertical(save):
    columns = {"Fz (mV)": EEG[0] / 1000, "Cz (uV)": EEG[1], "EOG (V)": EEG[2], "EOG (H)": EEG[2]}
    signal = read(save(pd.DataFrame(columns)), sfreq=250)
    assert_allclose(eeg_of(signal), EEG[:2], atol=1e-4)
    assert by_channel(signal, "type")["EOG (V)"] == "eog"


def test_neither_unit_nor_rate_is_guessed(save):
    with pytest.raises(DataError, match='unit = "uV"'):
        read(save(table()))
    with pytest.raises(DataError, match="Set `sfreq`"):
        read(save(table(time=None)), unit="uV")
    # These could count samples as well as milliseconds.
    with pytest.raises(DataError, match="Set `sfreq`"):
        read(save(table(time=np.arange(500))), unit="uV")
    assert_is_planted(read(save(table(time=np.arange(500))), unit="uV", sfreq=250))


@pytest.mark.parametrize(
    "line",
    ["% Sampling rate: 250 Hz", "[Rate] 250.0", "fs=0.25 kHz", "Sampling Frequency (Hz),250"],
)
def test_a_rate_above_the_table(save, line):
    assert_is_planted(read(save(f"{line}\n{as_text(table(time=None))}"), unit="uV"))


def test_a_file_without_a_header(save):
    path = save(as_text(header=False, sep=" "), "a.dat")
    assert_is_planted(read(path, unit="uV", channel_names=NAMES, trigger_channel="Ch5"))
    assert_is_planted(read(path, unit="uV", channel_names=["t", *NAMES, "Trigger"]))
    bare = read(path, unit="uV")
    assert list(by_channel(bare, "type").values()) == ["eeg", "eeg", "eeg", "misc"]
    assert "`trigger_channel`" in notes(bare)
    with pytest.raises(DataError, match="2 names, but the file has 5 columns, 3 of them signals"):
        read(path, unit="uV", channel_names=["a", "b"])


@pytest.mark.parametrize("seconds", [2, 60])
@pytest.mark.parametrize("names", [[""] * 3, ["Fz    ", "EEG Cz ", "Pz    "]])
def test_long_lines_are_channels(save, names, seconds):
    data = noise(3, seconds, 250).round(2)
    lines = [name + "  ".join(map(str, row)) for name, row in zip(names, data, strict=True)]
    signal = read(save("\n".join(lines), "a.txt"), unit="uV", sfreq=250)
    assert_allclose(eeg_of(signal), data, atol=1e-4)


def test_channels_in_rows_must_have_one_length(save):
    with pytest.raises(DataError, match="line 5 has 490 values and another has 500"):
        read(save(LAYOUTS["channels in rows"][:-41]), unit="uV")


def test_one_column_with_decimal_commas_is_one_channel(save):
    text = as_text(table()[["Fz"]], header=False, sep=";", decimal=",", float_format="%.3f")
    assert_allclose(microvolts(read(save(text), unit="uV", sfreq=250)), EEG[:1], atol=1e-4)


def test_columns_that_are_not_eeg(save):
    others = {
        "AccX": noise(1, 2, 250)[0],
        "alpha": noise(1, 2, 250)[0],
        "eyes": TIMES > 1,
        "sample": np.arange(500) % 256,
        "subject": "anna",
        "Ch9": MARKS,
    }
    assert_is_planted(read(save(table(**others)), unit="uV"))


def test_text_markers_and_states(save):
    labels = np.select([MARKS == 1, MARKS == 12], ["face, left", "=tone 2"], "")
    planted = [(0.4, "face, left"), (1.2, "=tone 2")]
    assert_is_planted(read(save(table(marker=labels)), unit="uV"), planted)
    named = save(table(shown=labels))
    assert_is_planted(read(named, unit="uV", trigger_channel="shown"), planted)
    assert_is_planted(read(named, unit="uV", trigger_channel="none"), [])
    states = table(marker=None, label=1 + (TIMES >= 1))
    assert_is_planted(read(save(states), unit="uV"), [(0, "1"), (1, "2")])
    assert_is_planted(
        read(save(table(marker=MARKS / 8)), unit="uV"), [(0.4, "0.125"), (1.2, "1.5")]
    )


def test_markers_on_the_first_rows(save):
    signal = read(save(table(marker=np.r_[5, 6, MARKS[2:]])), unit="uV")
    assert events(signal) == [(0, "5"), (0.004, "6"), *EVENTS]


def test_a_lone_quote_swallows_no_rows(save):
    text = as_text().replace(",1\n", ',"go\n')
    assert_is_planted(read(save(text), unit="uV"), [(0.4, "go"), (1.2, "12")])


def test_appended_files_without_times_are_joined(save):
    assert spans(read(save(2 * as_text(table(time=None))), unit="uV", sfreq=250)) == [
        (2, 2, "join")
    ]


def test_blank_cells_are_gaps_and_shift_nothing(save):
    frame = table(time=None, marker=np.where(MARKS, MARKS, np.nan))
    frame.loc[50:59] = np.nan
    signal = read(save(frame), unit="uV", sfreq=250)
    assert (spans(signal), events(signal)) == ([(0.2, 0.24, "gap")], EVENTS)


@pytest.mark.parametrize("cut", [2, 4, 9, 22])
def test_a_last_line_cut_short_is_dropped(save, cut):
    signal = read(save(as_text(table(marker=None), float_format="%.3f")[:-cut]), unit="uV")
    assert_allclose(eeg_of(signal), EEG[:, :-1], atol=1e-4)
    assert "cut short" in notes(signal)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0.792,1.5,2.5", "line 200 does not fit"),
        ("0.792,1,5,2,5,3,5,0", "line 200 does not fit"),
        ("paused by the operator", "line 200 does not fit"),
        ("0.792,1.5,2.5x,3.5,0", "line 200: '2.5x' in the column 'Cz'"),
        ("#DIV/0!,1.5,2.5,3.5,0", "line 200: '#DIV/0!'"),
        ("0.792,1.5,2.345.678,3.5,0", "line 200: '2.345.678'"),
    ],
)
def test_a_damaged_line_is_named(save, line, message):
    with pytest.raises(DataError, match=message):
        read(save(with_line(as_text(), 200, line)), unit="uV")


def test_what_cannot_be_read_says_why(save, monkeypatch):
    refused = {
        "is not text": bytes(range(256)) * 9,
        "no rows of numbers": "Dear all,\nhere are the data.\n",
        "header has 4 names": with_line(as_text(), 1, "time,Fz,Cz,Pz"),
        "header has 6 names": with_line(as_text(), 1, "time,Fz,Cz,Pz,Oz,POz"),
        "truncated": gzip.compress(as_text().encode())[:-200],
    }
    for message, content in refused.items():
        with pytest.raises(DataError, match=message):
            read(save(content), unit="uV")
    monkeypatch.setattr(cells, "MAX_TEXT", 10_000)
    with pytest.raises(DataError, match="limit"):
        read(save(gzip.compress(as_text().encode())), unit="uV")


def test_other_tables_are_no_recordings(save):
    onsets = np.cumsum(np.random.default_rng(0).uniform(1, 2, 500))
    others = {
        "log.csv": as_text(pd.DataFrame({"onset": onsets, "code": MARKS, "rt": EEG[0]})),
        "log.txt": as_text(pd.DataFrame({"onset": onsets, "code": MARKS}), header=False),
        "scores.csv": as_text(table()[:24]),
        "sub-01_physio.tsv": as_text(header=False, sep="\t"),
        "samples.dat": EEG.tobytes(),
        "empty.txt": "",
        "a.edf.gz": gzip.compress(as_text().encode()),
    }
    assert [name for name, content in others.items() if holds_recording(save(content, name))] == []


def test_epochs_with_a_repeated_axis_of_time(save):
    frame = table(time=np.tile(np.arange(-100, 300, 4), 5), marker=None)
    frame["condition"] = np.repeat(["a", "a", "b", "a", "b"], 100)
    signal = read(save(frame), unit="uV")
    assert signal.attrs["epoched"] == pytest.approx([-0.1, 0.296])
    assert events(signal) == [(0.1, "a"), (0.5, "a"), (0.9, "b"), (1.3, "a"), (1.7, "b")]
    assert [span[0] for span in spans(signal)] == [0.4, 0.8, 1.2, 1.6]
