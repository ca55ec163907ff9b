"""Events from trigger channels and tables, and the labels that name them."""

import numpy as np
import pytest

from cohort.errors import DataError
from cohort.io.events.labels import matching
from cohort.io.settings import ReadOptions
from cohort.io.sidecars import dependencies
from tests.io.files import (
    events,
    noise,
    notes,
    read,
    source_of,
    spans,
    struct_array,
    write_edf,
    write_fif,
    write_set,
)


def pulses(*codes):
    """A channel from (first sample, length, code)."""
    channel = np.zeros(1000, dtype=int)
    for start, length, code in codes:
        channel[start : start + length] = code
    return channel


def with_triggers(path, **channels):
    return write_edf(path, [*noise(2), *channels.values()], ["C3", "C4", *channels])


def with_table(folder, text, **options):
    (folder / "01_log.csv").write_text(text)
    path = write_edf(folder / "a.edf", events=[(5, None, "own"), (8, 1, "BAD_move")])
    return read(path, event_table="{subject}_log.csv", **options)


@pytest.mark.parametrize("idle", [0, 0xFF00])
def test_biosemi_status_bits_are_not_codes(tmp_path, idle):
    status = pulses((100, 5, 1), (300, 5, 200), (305, 5, 3), (800, 1, 7)) | idle | 1 << 20
    status[:50] |= 1 << 16
    status[600:620] |= 1 << 16
    status[400:450] &= ~(1 << 20)
    signal = read(with_triggers(tmp_path / "a.bdf", Status=status - (1 << 23)))
    assert events(signal) == [(1, "1"), (3, "200"), (3.05, "3"), (8, "7")]
    assert spans(signal) == [(6, 6, "join")]


def test_a_mask_and_a_named_channel(tmp_path):
    channels = {"Trigger": pulses((100, 300, 256), (200, 5, 258)), "Box": pulses((700, 5, 9))}
    path = with_triggers(tmp_path / "a.edf", **channels)
    assert events(read(path, trigger_mask=255)) == [(2, "2")]
    assert events(read(path, trigger_channel="box")) == [(7, "9")]
    assert events(read(path, trigger_channel="none")) == []
    with pytest.raises(DataError, match="Did you mean 'Trigger'"):
        read(path, trigger_channel="Triger")
    with pytest.raises(DataError, match="whole numbers"):
        read(path, trigger_channel="C3")


def test_half_set_codes_and_codes_at_the_start(tmp_path):
    channel = pulses((0, 4, 9), (100, 1, 1), (101, 5, 3), (106, 1, 2), (200, 1, 1), (201, 1, 3))
    signal = read(with_triggers(tmp_path / "a.edf", Trigger=channel))
    assert events(signal) == [(0, "9"), (1, "3"), (2, "1"), (2.01, "3")]


def test_a_response_during_a_stimulus_pulse_does_not_repeat_the_stimulus(tmp_path):
    held = pulses((100, 50, 5), (120, 10, 5 | 128))
    levels = pulses((300, 10, 1), (310, 10, 3), (320, 10, 1), (330, 10, 3))
    signal = read(with_triggers(tmp_path / "a.edf", Trigger=held + levels))
    assert [label for _, label in events(signal)] == ["5", "133", "1", "3", "1", "3"]


def test_a_trigger_that_is_also_an_annotation_counts_once(tmp_path):
    data = np.vstack([noise(2), pulses((100, 3, 5), (200, 3, 6))])
    options = {"types": ["eeg", "eeg", "stim"], "events": [(1, 0.03, "5.0"), (1, 0, "go")]}
    signal = read(write_fif(tmp_path / "a.fif", data, ["C3", "C4", "STI 014"], **options))
    assert sorted(events(signal)) == [(1, "5"), (1, "go"), (2, "6")]


def test_a_table_replaces_the_events_and_faulty_rows_are_counted(tmp_path):
    rows = ["1,a,0.3", "1,b,0.3", "2,a,0.4", "2,a,0.4", ",a,", "n/a,b,", "3,,", "11,a,", "4,1.0,"]
    signal = with_table(tmp_path, "\n".join(["Onset,Trial_Type,rt", *rows]))
    assert events(signal) == [(1, "a"), (1, "b"), (2, "a"), (4, "1")]
    np.testing.assert_array_equal(signal["event_rt"], [0.3, 0.3, 0.4, np.nan])
    assert spans(signal) == [(8, 9, "bad")]
    for count in ("2 events without an onset", "1 event without a label", "1 event that repeated"):
        assert count in notes(signal)
    assert "1 event outside" in notes(signal)
    options = ReadOptions(event_table="{subject}_log.csv")
    assert dependencies(source_of(tmp_path / "a.edf"), options)[-1].name == "01_log.csv"


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\ttrial_type\tvalue\n1.5\t0\tn/a\t7\n2.25\tn/a\tn/a\t8.0\n",
        "Log of 3 May\n\nonset;value\n1,5;7\n;\n2,25;8\n",
        "onset_ms,code\n1500,7\n2250,8\n",
        "onset_ms;code\n1.500;7\n2.250,0;8\n",
        "onset;code\n1.500;7\n2.250;8\n",
        "onset,stim_type,block\n1.5,7,1\n2.25,8,1\n",
        "sample,stimulus\n150,7\n225,8\n",
        "onset  trial_type\n1.5    7\n2.25   8\n",
    ],
)
def test_tables_as_they_are_written(tmp_path, text):
    assert events(with_table(tmp_path, text)) == [(1.5, "7"), (2.25, "8")]


def test_null_is_a_kind_of_trial_but_no_reaction_time(tmp_path):
    signal = with_table(tmp_path, "onset,trial_type,rt\n1,go,0.4\n2,null,null\n")
    assert events(signal) == [(1, "go"), (2, "null")]
    np.testing.assert_array_equal(signal["event_rt"], [0.4, np.nan])


def test_another_column_as_label_and_bad_as_a_condition(tmp_path):
    text = "onset,duration,trial_type,feedback\n1,1,cue,good\n3,1,cue,bad\n"
    assert events(with_table(tmp_path, text, event_column="Feedback")) == [(1, "good"), (3, "bad")]
    with pytest.raises(DataError, match="Did you mean 'feedback'"):
        with_table(tmp_path, text, event_column="fedback")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset,value\n1500,1\n2500,2\n", "onset_ms or sample"),
        ("latency,type\n1,1\n", "no column of onsets"),
        ("onset,value\n1,1\nsoon,2\n", "line 3: 'soon' is not a number"),
        ("onset_ms;value\n1.500;1\n", "decimals or thousands"),
        ("onset\tvalue\n1,500\t1\n", "decimals or thousands"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        with_table(tmp_path, text)


def test_a_missing_table_is_named(tmp_path):
    with pytest.raises(DataError, match=r"a_events\.tsv is missing"):
        read(write_edf(tmp_path / "a.edf"), event_table="{stem}_events.tsv")


LABELS = ["Stimulus/S  1", "Stimulus/S 11", "Response/R  1", "1", "1.0", "1.5", "01", "s1"]
LABELS += ["Comment/go", "left/hit", "right/hit"]


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        *((spelling, ["Stimulus/S  1"]) for spelling in ("S  1", "S 1", "S1", "Stimulus/S1")),
        ("R1", ["Response/R  1"]),
        ("1", ["1", "1.0"]),
        ("1.0", ["1", "1.0"]),
        ("go", ["Comment/go"]),
        ("hit", []),
        ("Response/S1", []),
    ],
)
def test_spellings_of_one_label_match_and_others_do_not(wanted, expected):
    assert list(np.array(LABELS)[matching(LABELS, [wanted])]) == expected


def test_a_description_shared_by_two_marker_types_is_ambiguous():
    labels = ["Stimulus/5", "Response/5"]
    assert list(matching(labels, ["Response/5"])) == [False, True]
    with pytest.raises(DataError, match="could be any of"):
        matching(labels, ["5"])
    assert matching([], ["5"]).shape == (0,)


@pytest.mark.parametrize("last", ['now"', "now"])
def test_quotes_in_a_table_of_words_swallow_no_rows(tmp_path, last):
    text = f'onset\ttrial_type\tword\n1\tw\t"Come\n2\tw\there\n3\tw\t{last}\n4\tw\tshe\n'
    assert list(with_table(tmp_path, text)["event_word"].values) == ['"Come', "here", last, "she"]
    with pytest.raises(DataError, match="line 2 is not closed"):
        with_table(tmp_path, text.replace("\t", ","))


def test_a_quoted_value_may_hold_several_lines(tmp_path):
    signal = with_table(tmp_path, 'onset,trial_type,text\n1,a,"Come\nhere, now"\n2,b,she\n')
    assert list(signal["event_text"].values) == ["Come\nhere, now", "she"]


def test_a_column_of_onsets_comes_before_one_called_time(tmp_path):
    signal = with_table(tmp_path, "time,onset_ms,duration,code\n0.45,1000,200,7\n0.6,2000,200,8\n")
    assert events(signal) == [(1, "7"), (2, "8")]
    np.testing.assert_allclose(signal["event_duration"], 0.2)


def test_bad_stretches_of_a_table_count_whichever_column_holds_the_labels(tmp_path):
    text = "onset,duration,trial_type,value\n1,0,BAD,1\n2,3,BAD_move,2\n6,0,EDGE boundary,3\n"
    signal = with_table(tmp_path, text, event_column="value")
    assert events(signal) == [(1, "1")]
    assert spans(signal) == [(2, 5, "bad"), (6, 6, "join"), (8, 9, "bad")]


def test_an_event_without_a_value_does_not_pass_for_one_that_has_it(tmp_path):
    none = np.empty(0)
    own = struct_array(
        type=["cue", 1.0, "cue", 9.0], latency=[101, 151, 301, 351], load=[1.0, none, 2.0, none]
    )
    signal = read(write_set(tmp_path / "a.set", noise(), event=own), event_column="load")
    assert events(signal) == [(1, "1"), (3, "2"), (3.5, "9")]
    assert "Dropped 1 event without a label" in notes(signal)
