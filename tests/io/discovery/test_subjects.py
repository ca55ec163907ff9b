"""Two people never count as one, nor one as two, without a warning that says what settles it."""

import re
import shutil
import tomllib

import pytest

from cohort.errors import JobError
from cohort.io.discovery.propose import propose_input
from cohort.io.settings import ReadOptions
from cohort.io.sidecars import dependencies
from cohort.notes import warnings_in
from tests.io.discovery.test_discovery import find, ids, touch
from tests.io.files import noise, write_brainvision, write_edf


def subjects(found):
    return sorted({source.fields["subject"] for source in found.sources})


def offered(found):
    """The job-file lines in the only warning."""
    (text,) = warnings_in(found.notes)
    return [tomllib.loads(line) for line in re.findall(r"\w+ = (?:\[.*?\]|\{.*?\})", text)]


@pytest.mark.parametrize(
    ("field", "values"),
    [("group", "a b"), ("site", "Ulm Graz"), ("task", "patients controls"), ("kind", "HC PD")],
)
def test_one_id_in_two_groups(tmp_path, field, values):
    touch(tmp_path, *(f"{value}/S{n}.edf" for value in values.split() for n in (1, 2)))
    pattern = f"{{{field}}}/{{subject}}.edf"
    unsettled = find(tmp_path, pattern)
    apart, same = (find(tmp_path, pattern, **line) for line in offered(unsettled))
    assert subjects(apart) == sorted(f"{value}_S{n}" for value in values.split() for n in (1, 2))
    assert subjects(same) == ["S1", "S2"]
    assert apart.notes == same.notes == ()
    assert ids(apart) == ids(unsettled)


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ("pre/S1 post/S1", "{session}/{subject}"),
        ("control/S1 drug/S1", "{task}/{subject}"),
        ("old/S1 new/S1", "{stimuli}/{subject}"),
        ("patients/P1 controls/C1", "{group}/{subject}"),
        ("patients/S1_a patients/S1_b controls/S2_a", "*/{subject}_{task}"),
        ("day1/S1_a day2/S1_b", "**/{subject}_{task}"),
        ("S1_1 S11 S1.1 S10 P1", "{subject}"),
    ],
)
def test_sound_layouts_give_no_warning(tmp_path, names, pattern):
    touch(tmp_path, *(f"{name}.edf" for name in names.split()))
    assert find(tmp_path, f"{pattern}.edf").notes == ()


def test_a_star_that_hides_the_group(tmp_path):
    touch(tmp_path, "patients/S1_rest.edf", "controls/S1_go.edf")
    (text,) = warnings_in(find(tmp_path, "*/{subject}_{task}.edf").notes)
    assert "controls, patients" in text


@pytest.mark.parametrize("other", ["S1", "s01", "S_01", "S01 "])
def test_ids_that_differ_in_spelling(tmp_path, other):
    touch(tmp_path, "S01-pre.edf", f"{other}-post.edf", "S02-pre.edf")
    pattern = "{subject}-{session}.edf"
    same, apart = (find(tmp_path, pattern, **line) for line in offered(find(tmp_path, pattern)))
    assert (len(subjects(same)), len(subjects(apart))) == (2, 3)
    assert same.notes == apart.notes == ()


def test_bids_subjects_that_differ_in_padding(tmp_path):
    touch(
        tmp_path, *(f"sub-{n}/eeg/sub-{n}_task-{t}_eeg.edf" for n, t in (("1", "a"), ("01", "b")))
    )
    assert subjects(find(tmp_path, **offered(find(tmp_path))[0])) == ["01"]


@pytest.mark.parametrize("field", ["subject", "group"])
def test_joining_people(tmp_path, field):
    touch(tmp_path, "a/1.edf", "a/2.edf", "b/1.edf", "b/2.edf")
    pattern = "{group}/{subject}.edf"
    (line,) = offered(find(tmp_path, pattern, join=[field], **other_settled(field)))
    assert field in line["same_subjects_across"]
    assert find(tmp_path, pattern, join=[field], **line).notes == ()


def other_settled(field):
    return {"same_subjects_across": ["group"] if field == "subject" else []}


@pytest.mark.parametrize(("write", "ending"), [(write_edf, "edf"), (write_brainvision, "vhdr")])
def test_one_file_under_two_names(tmp_path, write, ending):
    for name, seed in (("a", 0), ("b", 1), ("c", 0)):
        write(tmp_path / f"{name}.{ending}", noise(seed=seed))
    (line,) = offered(find(tmp_path, "{subject}." + ending))
    assert line == {"exclude": {"subject": ["c"]}}
    assert not warnings_in(find(tmp_path, "{subject}." + ending, **line).notes)


def test_files_that_differ_in_one_byte_or_share_only_a_header_are_no_copies(tmp_path):
    content = write_edf(tmp_path / "a.edf").read_bytes()
    (tmp_path / "b.edf").write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    for seed, name in enumerate("cd"):
        write_brainvision(tmp_path / f"{name}.vhdr", noise(seed=seed))
    shutil.copy(tmp_path / "c.vhdr", tmp_path / "d.vhdr")
    assert find(tmp_path, "{subject}.*").notes == ()


GROUPS = {"pattern": "{group}/{subject}.edf", "subject_within": ["group"]}


@pytest.mark.parametrize(
    "table",
    [
        "id,Group,age\n1,Patients,60\n1,Controls,30\n2,Patients,61\n",
        "id,age\npatients_S01,60\ncontrols_S01,30\npatients_S02,61\n",
        "id,age\npatients_S01,60\ncontrols_S01,30\nS02,61\n",
    ],
)
def test_subjects_numbered_within_groups_get_their_own_rows(tmp_path, table):
    touch(tmp_path, "patients/S01.edf", "patients/S02.edf", "controls/S01.edf")
    (tmp_path / "people.csv").write_text(table)
    found = find(tmp_path, **GROUPS, participants=tmp_path / "people.csv")
    assert [source.participant["age"] for source in found.sources] == [30, 60, 61]
    assert not warnings_in(found.notes)


def test_a_row_that_fits_two_people_is_given_to_neither(tmp_path):
    touch(tmp_path, "patients/S01.edf", "patients/S02.edf", "controls/S01.edf")
    (tmp_path / "people.csv").write_text("id,age\nS01,60\nS02,61\n")
    found = find(tmp_path, **GROUPS, participants=tmp_path / "people.csv")
    assert [source.participant["age"] for source in found.sources] == [None, None, 61]


def test_one_of_two_people_with_one_number_can_be_excluded(tmp_path):
    touch(tmp_path, "patients/S01.edf", "controls/S01.edf")
    found = find(tmp_path, **GROUPS, exclude={"subject": "patients_S01"})
    assert subjects(found) == ["controls_S01"]
    assert found.left_out[0]["fields"] == {"group": "patients", "subject": "patients_S01"}


@pytest.mark.parametrize(
    ("rows", "expected"),
    [("01,20\n1,30", "^Warning.*line 2.*line 3"), ("01,20\n01,20", "^people.csv repeats")],
)
def test_a_second_row_for_one_person(tmp_path, rows, expected):
    touch(tmp_path, "01.edf")
    (tmp_path / "people.csv").write_text(f"id,age\n{rows}\n")
    (note,) = find(tmp_path, "{subject}.edf", participants=tmp_path / "people.csv").notes
    assert re.search(expected, note)


@pytest.mark.parametrize("column", ["status", "error", "notes", "warnings", "task"])
def test_a_column_named_like_one_of_ours_is_kept_and_told(tmp_path, column):
    touch(tmp_path, "01_rest.edf")
    (tmp_path / "people.csv").write_text(f"id,{column}\n01,mine\n")
    found = find(tmp_path, "{subject}_{task}.edf", participants=tmp_path / "people.csv")
    assert list(found.sources[0].participant.values()) == ["mine"]
    assert repr(column) in found.notes[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subject_within": ["grup"]}, "Did you mean 'group'"),
        ({"subject_within": ["group"], "join": ["group"]}, "Remove it from one"),
        ({"subject_ids": {"S3": "S03"}}, "no file has subject 'S3'"),
        ({"subject_ids": {"S1": "S01"}}, "have the same fields"),
    ],
)
def test_mistakes_in_the_keys(tmp_path, settings, message):
    touch(tmp_path, "a/S1.edf", "a/S01.edf")
    with pytest.raises(JobError, match=message):
        find(tmp_path, "{group}/{subject}.edf", **settings)


@pytest.mark.parametrize(
    "names", ["NA JB", "null 1", "None nan NaN2", "1e3 1000", "TRUE 1", "inf 1.0 1"]
)
def test_ids_stay_text(tmp_path, names):
    touch(tmp_path, *(f"{name}.edf" for name in names.split()))
    rows = "".join(f"{name},{age},NA\n" for age, name in enumerate(names.split()))
    (tmp_path / "people.csv").write_text(f"id,age,hand\n{rows}")
    found = find(tmp_path, "{subject}.edf", participants=tmp_path / "people.csv")
    expected = {name: {"age": age, "hand": None} for age, name in enumerate(names.split())}
    assert {source.id: source.participant for source in found.sources} == expected


def test_a_table_of_events_is_named_by_the_id_in_the_path(tmp_path):
    touch(tmp_path, "patients/S1.edf", "patients/S1_log.csv")
    (source,) = find(tmp_path, **GROUPS, subject_ids={"S1": "S01"}).sources
    assert source.fields["subject"] == "patients_S01"
    needed = dependencies(source, ReadOptions(event_table="{subject}_log.csv"))
    assert tmp_path / "patients/S1_log.csv" in needed


PEOPLE = ["ann", "bob", "eve", "ida", "max", "uwe"]


@pytest.mark.parametrize(
    "layout",
    [
        "site{half}/P{n:02}/{task}",
        "site{half}/P{within}/{task}",
        "{town}/{name}/{task}",
        "{town}/{n:03}/{task}",
        "{town}/X{n}",
        "{half}/{n}0/{visit}",
        "lab{half}_{n:02}_{task}",
        "{group}/S{within}_{task}",
        "{group}_{within}",
        "{group}/{name}",
        "group{half}/{name}/run{visit}",
        "T{visit}/{n:02}",
        "wave{visit}/{name}",
        "{task}/{name}",
        "{task}{visit}/K{n}",
        "202{visit}/P{n}/{task}",
        "S{visit}/P{n}",
        "{name}/{task}",
        "{name}/{task}_{visit}",
        "{name}/{visit}",
        "K{n}/rec{n}{visit}7",
    ],
)
def test_init_counts_the_people_right(tmp_path, layout):
    for n, name in enumerate(PEOPLE):
        half, within = divmod(n, 3)
        person = {"n": n + 1, "name": name, "half": half + 1, "within": within + 1}
        person |= {"town": ["Ulm", "Graz"][half], "group": ["patients", "controls"][half]}
        for task in ("rest", "faces"):
            touch(tmp_path, *(f"{layout}.edf".format(**person, task=task, visit=v) for v in "12"))
    found = find(tmp_path, **propose_input(tmp_path))
    assert (len(subjects(found)), found.notes) == (6, ())
