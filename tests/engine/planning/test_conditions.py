"""The table [conditions] against the labels that the recordings have."""

import pytest

from cohort.engine.planning.conditions import condition_findings

WORDS = {"frequent": ["standard"], "rare": ["target"]}
CODES = {"a": ["1"], "b": ["2"]}


def findings(conditions, *recordings, complete=True):
    events = {
        str(number): own if isinstance(own, dict) else dict.fromkeys(own, 10)
        for number, own in enumerate(recordings)
    }
    return condition_findings(conditions, events, complete)


@pytest.mark.parametrize("typed", ["Target", "tar get", "tagret", "targt", "targett", "tarxet"])
def test_a_slip_in_the_job_stops_it_and_one_in_a_recording_is_named(typed):
    sound = ["standard", "target"]
    mistyped = WORDS | {"rare": [typed]}
    assert f"{typed!r}. Did you mean 'target'?" in findings(mistyped, sound).errors[0]
    assert findings(mistyped, sound, complete=False).errors == []
    for own in (["standard", typed], {"standard": 9, "target": 9, typed: 1}):
        found = findings(WORDS, sound, own)
        assert (found.errors, list(found.by_recording)) == ([], ["1"])
        assert f'["target", "{typed}"]' in found.by_recording["1"][0]


@pytest.mark.parametrize(
    ("wanted", "other"),
    [("S3", "S4"), ("face1", "face2"), ("face_a", "face_b"), ("faceA", "faceB"), ("go", "no")],
)
def test_labels_that_differ_on_purpose_only_drop_the_condition(wanted, other):
    found = findings({"a": ["cue"], "b": [wanted]}, ["cue", other])
    assert found.errors == []
    assert "the condition is dropped" in found.notes[0]


@pytest.mark.parametrize(
    ("conditions", "recordings"),
    [
        ({"a": ["word"]}, [["word", "work"], ["word", "work"]]),
        (CODES, [["1", "2", "9"], ["1", "9"]]),
        ({"a": ["1", "5"], "b": ["2", "6"]}, [["1", "2"], ["5", "6"]]),
        ({"a": ["S1"]}, [["Stimulus/S  1"], ["S1", "R1"]]),
        ({}, [["1"], []]),
    ],
)
def test_sound_studies_get_no_remark(conditions, recordings):
    assert findings(conditions, *recordings) == ([], [], {})


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["128", "129", "130"], "bits of 128 added"),
        (["65", "66"], "bits of 64 added"),
        (["253", "254", "255"], "trigger_inverted = 255"),
    ],
)
def test_codes_with_other_bits_in_one_recording_or_in_all(labels, cause):
    assert cause in findings(CODES, ["1", "2"], labels).by_recording["1"][0]
    assert cause in findings(CODES, labels).errors[0]


def test_a_dead_pin_that_merges_conditions():
    conditions = {name: [name] for name in "1234567"}
    found = findings(conditions, list("1234567"), list("145"))
    assert "bit of 2 is the same" in found.by_recording["1"][0]


def test_a_recording_without_any_trial():
    assert "no trial of any" in findings(WORDS, ["target"], ["start"]).by_recording["1"][0]


@pytest.mark.parametrize(
    ("wanted", "label"), [("B1(5)", "B1,2(5)"), ("2", "[1 2]"), ("1", "65537")]
)
def test_events_that_carry_more_than_the_wanted_code(wanted, label):
    assert repr(label) in findings({"a": [wanted]}, [wanted, label]).by_recording["0"][0]


def test_codes_in_another_column_and_labels_that_are_marks():
    assert "`event_column`" in findings(CODES, ["STATUS"]).errors[0]
    assert "read as a join" in findings({"a": ["boundary"]}, ["no boundary"]).errors[0]


def test_codes_that_sometimes_carry_a_high_bit_are_named():
    conditions = {"a": ["S1"], "b": ["S2"]}
    (text,) = findings(conditions, ["S  1", "S  2", "S129", "S130"]).by_recording["0"]
    assert "20 events labelled 'S129', 'S130'" in text
    assert findings(conditions, ["S  1", "S  2", "S129", "S 17", "S 18"]).by_recording == {}
    assert "bit of 256" in findings(CODES, ["1", "2", "256", "258"]).by_recording["0"][0]
    assert findings(CODES, ["1", "2", "258", "259"]).by_recording == {}


def test_a_stray_full_stop_is_a_slip():
    found = findings(WORDS, ["standard", "target"], ["standard", "target."])
    assert '["target", "target."]' in found.by_recording["1"][0]
