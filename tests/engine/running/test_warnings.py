"""A warning reaches the end of the run, the status and the report, from wherever it arose."""

import pytest

import cohort
from cohort.engine.upkeep.status import describe_status
from cohort.notes import warning_lines
from tests.engine.jobs import INPUT
from tests.support import computed, write_job

STEPS = """
import cohort
import xarray as xr
from cohort import schema

@cohort.step(gives="signal", keep=False)
def doubt(signal, context):
    if context.recording == "02":
        return schema.with_warning(signal, "Cap <b>slipped</b>.")
    return signal

def size(signal):
    return xr.Dataset({"size": 1.0})

@cohort.step(group=True)
def total(size):
    return schema.with_warning(size.sum(), "Few people.")
"""
JOB = (
    INPUT
    + "".join(f'[steps.{name}]\nuse = "lab:{name}"\n' for name in ("doubt", "size", "total"))
    + '[report]\nfigures = false\nfolder = "pages"'
)
WARNINGS = [
    {"recording": None, "message": "[steps.total]: Few people."},
    {"recording": "02", "message": "Cap <b>slipped</b>."},
]


@pytest.fixture
def job(folder):
    (folder / "lab.py").write_text(STEPS)
    return write_job(folder, JOB)


def test_warnings_are_shown_everywhere_and_again_when_nothing_is_computed(job, client, capsys):
    for attempt in ("first", "from the index", "from the results"):
        if attempt == "from the results":
            (job.parent / "job.zarr/jobs/job.json").unlink()
        study = cohort.run(job, client)
        assert bool(computed(study)) == (attempt == "first")
        state = cohort.status(study.path)
        assert state["warnings"] == WARNINGS
        for text in (capsys.readouterr().err, describe_status(state)):
            assert text.count("Warning: 02: Cap <b>slipped</b>.") == 1
            assert text.count("Warning: [steps.total]: Few people.") == 1
    assert list(study.recordings["warnings"]) == ["", "Cap <b>slipped</b>.", ""]
    page = (job.parent / "pages/index.html").read_text(encoding="utf-8")
    assert "Warning: 02: Cap &lt;b&gt;slipped&lt;/b&gt;." in page
    assert "Few people." in page


def test_a_warning_goes_with_its_cause(job, client):
    cohort.run(job, client, progress=False)
    job.write_text(JOB.replace('"lab:doubt"', '"lab:doubt"\nskip = true'))
    study = cohort.run(job, client, progress=False)
    assert cohort.status(study.path)["warnings"] == WARNINGS[:1]


def test_many_like_warnings_do_not_hide_a_rare_one():
    warnings = [{"recording": f"s{n}", "message": f"It has {n} gaps."} for n in range(5000)]
    lines = warning_lines([*warnings, {"recording": "last", "message": "No clock."}], 5001)
    assert len(lines) == 5
    assert "s3, s4" in lines[3]
    assert lines[4] == "Warning: last: No clock."
