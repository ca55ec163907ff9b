"""`cohort check` tells the design that it found, and outlives the readers."""

import os

import pytest

import cohort
from cohort.engine.planning.headers import read_header_apart
from cohort.io.files.apart import CrashError, call_apart
from cohort.io.settings import ReadOptions
from cohort.io.source import Source
from tests.io.files import write_fif
from tests.support import write_job


def test_it_counts_subjects_groups_and_trials(tmp_path):
    for subject, n_rare in {"a": 4, "b": 4, "c": 1}.items():
        for day in (1, 2):
            events = [(1 + n, 0, "rare" if n < n_rare else "usual") for n in range(7)]
            write_fif(tmp_path / f"{subject}_{day}_raw.fif", events=events)
    (tmp_path / "people.csv").write_text("subject,group\na,patient\nb,patient\nc,\n")
    text = '[input]\npath = "."\npattern = "{subject}_{day}_raw.fif"\nparticipants = "people.csv"\n'
    text += '[conditions]\nodd = "rare"\nany = ["rare", "usual"]'
    said = str(cohort.check(write_job(tmp_path, text)))
    assert "Subjects: 3 (a, b, c); recordings of each: 2" in said
    assert "day: 1 (n = 3), 2 (n = 3)" in said
    assert "group: patient (n = 2); no value for c" in said
    assert "odd: 18 in all, 1 to 4 per recording; few in c_1 (1), c_2 (1)" in said
    assert "any: 42 in all, 7 per recording" in said


class Fatal:
    """Ends the process that receives it, as a library does on some damaged files."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_reader_that_crashes_fails_its_recording_and_no_other(tmp_path):
    source = Source("a", {}, (write_fif(tmp_path / "a_raw.fif"),))
    assert (
        "a_raw.fif: the library that reads it crashed" in read_header_apart(source, Fatal()).error
    )
    assert read_header_apart(source, ReadOptions()).outline.n_samples == 1000


def test_what_a_reader_prints_is_no_answer():
    assert call_apart(os.write, 1, b"noise") == 5
    with pytest.raises(CrashError):
        call_apart(int, "no number")


def test_a_pipe_among_the_files_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "a.edf")
    found = cohort.check(write_job(tmp_path, '[input]\npath = "."\npattern = "{subject}.edf"'))
    assert "it is a pipe" in found.problems["a"][0]


def test_a_rate_stated_for_a_file_that_has_its_own_is_warned_of(tmp_path):
    write_fif(tmp_path / "a.fif")
    text = '[input]\npath = "."\npattern = "{subject}.fif"\nsfreq = 128'
    (found,) = cohort.check(write_job(tmp_path, text)).warnings
    assert "sfreq under [input] is only for text" in found["message"]
