"""Finding recordings and their participants, and proposing a pattern."""

import json
import os

import pytest
from openpyxl import Workbook

from cohort.errors import JobError
from cohort.io.discovery.propose import propose_input
from cohort.io.discovery.recordings import discover
from cohort.io.settings import InputSettings, ReadOptions


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def find(folder, pattern=None, **settings):
    table = json.dumps({"path": folder, "pattern": pattern, **settings}, default=str)
    return discover(InputSettings.model_validate_json(table, strict=True))


def ids(found):
    return [source.id for source in found.sources]


def test_the_two_tables_under_input_share_no_key():
    assert not InputSettings.model_fields.keys() & ReadOptions.model_fields.keys()


def test_runs_are_joined_in_natural_order(tmp_path):
    touch(tmp_path, "S10/S10R1.edf", "S2/S2R10.edf", "S2/S2R9.edf", "S3/S3R1.edf", "S3/S4R2.edf")
    found = find(tmp_path, "S{subject}/S{subject}R{run}.edf", join=["run"])
    assert ids(found) == ["2", "3", "10"]
    assert [file.name for file in found.sources[0].files] == ["S2R9.edf", "S2R10.edf"]
    assert found.sources[0].runs == ({"run": "9"}, {"run": "10"})
    assert found.sources[0].fields == {"subject": "2"}
    assert "S3/S4R2.edf" in found.notes[0]
    assert "not 2 (2)" in found.notes[1]


def test_litter_is_ignored_and_awkward_names_are_found(tmp_path):
    touch(tmp_path, "._a.edf", ".DS_Store", "__MACOSX/a.edf", ".git/b.edf", "a.edf.bak", "B.EDF")
    touch(tmp_path, "deep/er/Zoe\u0308 (2).edf", os.fsdecode(b"J\xfcrgen.edf"))
    (tmp_path / "annexed.edf").symlink_to("nowhere")
    (tmp_path / "deep" / "loop").symlink_to(tmp_path)
    assert ids(find(tmp_path, "**/{subject}.edf")) == ["annexed", "B", "Jürgen", "Zoë (2)"]


def test_folders_and_split_files_are_one_recording_each(tmp_path):
    touch(tmp_path, "a.mff/signal1.bin", "b.fif", "b-1.fif", "c-1.fif", "d.vhdr", "d.eeg")
    assert ids(find(tmp_path, "{subject}.*")) == ["a", "b", "c-1", "d"]


def test_ids_are_unique_even_if_values_hold_underscores(tmp_path):
    touch(tmp_path, "a_b/c.edf", "a/b_c.edf")
    assert len(set(ids(find(tmp_path, "{subject}/{task}.edf")))) == 2


def test_include_and_exclude(tmp_path):
    touch(tmp_path, *(f"{n:03}_{task}.edf" for n in (1, 2, 10) for task in ("rest", "go")))
    found = find(tmp_path, "{subject}_{task}.edf", include={"task": "go"}, exclude={"subject": [1]})
    assert ids(found) == ["002_go", "010_go"]


@pytest.mark.parametrize(
    ("pattern", "settings", "message"),
    [
        ("{subject}.bdf", {}, r"It holds S1_a\.edf.*Try pattern = 'S\{subject\}_\{task\}\.edf'"),
        (None, {}, "input.pattern is needed"),
        ("{subject.edf", {}, "no partner"),
        ("{subject}{run}.edf", {}, "between two fields"),
        ("S{subject}_{condition}.edf", {}, r"Try \{task\}"),
        ("../{subject}.edf", {}, "below input.path"),
        ("*.edf", {}, "no field"),
        ("{subject}.eeg", {}, r"End the pattern with \.vhdr"),
        ("{subject}_*.edf", {}, "have the same fields"),
        ("{subject}_{task}.edf", {"join": ["tsk"]}, "Did you mean 'task'"),
        ("{subject}.edf", {"join": ["subject"]}, "every field"),
        ("{subject}_{task}.edf", {"include": {"task": "c"}}, "no file has task 'c'"),
    ],
)
def test_mistakes_are_explained(tmp_path, pattern, settings, message):
    touch(tmp_path, "S1_a.edf", "S1_b.edf", "S2_a.edf")
    with pytest.raises(JobError, match=message):
        find(tmp_path, pattern, **settings)


def participants(folder, content, subjects=("001", "002"), name="people.csv"):
    touch(folder, *(f"{subject}.edf" for subject in subjects))
    if content is not None:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return find(folder, "{subject}.edf", participants=folder / name)


CLEAN = "participant_id,age,group\n001,23.5,Münster\n002,n/a,Köln\n"
ROWS = [{"age": 23.5, "group": "Münster"}, {"age": None, "group": "Köln"}]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.encode().replace("ü".encode(), b"\xfc"),
        CLEAN.replace("23.5", "\uff12\uff13\uff0e\uff15").replace("n/a", "NULL"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("23.5", '"23,5"'),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        CLEAN.replace(",", " , "),
        "Study 7, wave 2\n\n" + CLEAN,
        "Participants,,\n" + CLEAN.replace("participant_id", "Subject ID"),
        *(CLEAN.replace("\n00", f"\n{prefix}") for prefix in ("", "sub-00", "S00", "Subject0")),
        "age,group,ID\nNA,Köln,2.0\n23.5,Münster,1.0\n60,Bonn,3.0\n",
    ],
)
def test_participant_tables_as_they_are_saved(tmp_path, content):
    assert [source.participant for source in participants(tmp_path, content).sources] == ROWS


def test_participants_in_a_workbook(tmp_path):
    book = Workbook()
    rows = [["Study 7"], [], ["Subject", "age", "group"], [1, 23.5, "Münster"], [2, None, "Köln"]]
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "people.xlsx")
    found = participants(tmp_path, None, name="people.xlsx")
    assert [source.participant for source in found.sources] == ROWS


def test_patients_and_controls_with_the_same_number_stay_apart(tmp_path):
    found = participants(tmp_path, "id,age\np1,60\nC1,30\nS2,40\n", ["C01", "P01", "P02"])
    assert [source.participant["age"] for source in found.sources] == [30, 60, None]
    assert "no row for 1 subject: P02" in found.notes[0]


def test_clashing_and_doubtful_columns_are_noted(tmp_path):
    text = "id,condition,age,sex\n1,a,20,f\n2,b,?,F\n3,a,22,m\n"
    found = participants(tmp_path, text)
    assert found.sources[0].participant == {"participant_condition": "a", "age": "20", "sex": "f"}
    words = ["participant_condition", "because of ?", "F, f", "No recording was found for 1"]
    for note, word in zip(found.notes, words, strict=True):
        assert word in note


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,age\n1,20\n01,30\n", "'1' on line 2, '01' on line 3"),
        ("id,age\nAnn,20\n", "no id in column 'id'"),
        ("id,age\n1,20,5\n2,30\n", "line 2: there are 3 values for 2 columns"),
        ("id,age,age\n1,2,3\n", "two columns are named 'age'"),
        ('id,note\n1,"tall\n2,short\n', "not closed"),
        ('id,pay\n1,"1,200"\n', "decimals or thousands"),
        ("id;pay;size\n1;1.200;1,75\n", "decimals or thousands"),
        ("id,group\n1,контроль\n".encode("cp1251"), "code page"),
        ("\n\n", "is empty"),
    ],
)
def test_ambiguous_participant_tables_are_refused(tmp_path, content, message):
    with pytest.raises(JobError, match=message):
        participants(tmp_path, content)


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ("S01/S01R03.edf S01/S01R07.edf S02/S02R03.edf", "S{subject}/S{subject}R{run}.edf"),
        ("vp1_rest.vhdr vp1_go.vhdr vp12_go.vhdr vp1_go.eeg", "vp{subject}_{task}.vhdr"),
        ("ann.bdf bob_2.bdf eve-x.BDF", "{subject}.bdf"),
        ("rest/p1.set rest/p2.set go/p1.set", "{task}/p{subject}.set"),
        ("day1/sub3.edf day2/sub3.edf day1/sub4.edf", "day{session}/sub{subject}.edf"),
        ("C01.edf C02.edf P01.edf P02.edf", "{subject}.edf"),
        ("AB12/eeg/a.cnt CD07/eeg/a.cnt", "{subject}/eeg/a.cnt"),
        ("ann/rest.edf ann/go.edf ann/nback.edf bob/rest.edf", "{subject}/{task}.edf"),
        ("s1_2021-03-04.edf s2_2021-11-20.edf s3_2022-01-05.edf", "s{subject}_*.edf"),
        ("S1.edf S2.edf S10.bdf", "S{subject}.*"),
        ("only{1}.edf", "{subject}.edf"),
    ],
)
def test_proposed_patterns_find_every_recording(tmp_path, names, pattern):
    touch(tmp_path, *names.split())
    assert propose_input(tmp_path) == {"pattern": pattern}
    assert len(find(tmp_path, pattern).sources) == len(names.split()) - names.count(".eeg")


def test_copies_in_another_format_and_tables_of_other_people_are_not_proposed(tmp_path):
    touch(tmp_path, "S1.vhdr", "S2.vhdr", "S3.vhdr", "S1.set", "pilot.bdf")
    (tmp_path / "subjects.csv").write_text("id,age\n3,20\n4,21\n5,22\n")
    assert propose_input(tmp_path) == {"pattern": "S{subject}.vhdr"}
    assert find(tmp_path, "S{subject}.vhdr").notes == (
        "Left out 1 file that the pattern does not fit: pilot.bdf.",
    )


@pytest.mark.parametrize(
    ("folder", "subjects", "count", "age"),
    [("motor", 8, 24, 49), ("eyes", 3, 6, None), ("arithmetic", 5, 10, 21)],
)
def test_proposals_for_the_real_studies(shared_data, folder, subjects, count, age):
    sources = find(shared_data / folder, **propose_input(shared_data / folder)).sources
    assert (len({source.fields["subject"] for source in sources}), len(sources)) == (
        subjects,
        count,
    )
    assert sources[0].participant.get("Age") == age
