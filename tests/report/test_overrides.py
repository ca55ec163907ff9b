"""The lines beside a finding, pasted into the job file."""

import tomllib

import numpy as np

import cohort
from cohort.report.drawing import Drawings
from cohort.report.pages.overrides import override_lines
from cohort.report.sections import recording_sections
from cohort.store.graph import Graph
from cohort.store.index import Index
from cohort.store.layout import Store
from tests.report.reports import CHEAP, JOB, override_tables
from tests.support import run_job

NO_FIGURES = JOB.replace("[report]", "[report]\nskip = true")


def test_pasted_lines_overturn_the_findings(copied, client):
    before = cohort.open_store(copied / "job.zarr")
    assert before.load("bad_channels", "01")["bad"].any()
    assert before.load("components", "02")["rejected"].any()
    first, second = (override_tables(copied / "report", name) for name in ("01", "02"))
    assert {"bad_channels", "bad_segments", "components"} <= set(second)
    pasted = first["bad_channels"] + second["components"] + second["bad_segments"]
    study = run_job(copied, NO_FIGURES + pasted, client)
    assert not study.load("bad_channels", "01")["bad"].any()
    assert not study.load("components", "02")["rejected"].any()
    assert study.load("ica", "02").equals(before.load("ica", "02"))


def test_the_lines_keep_what_the_job_overrides_already(folder, client):
    own = '[overrides.03.bad_channels]\nthreshold = 2.5\nbad = ["O1"]\n'
    (folder / "raw" / "sub-01.edf").unlink()
    study = run_job(folder, CHEAP + own, client)
    [table] = override_tables(study.path / "report" / "job", "03").values()
    shown = tomllib.loads(table)["overrides"]["03"]["bad_channels"]
    found = study.load("bad_channels", "03")
    others = set(found["channel"].values[np.flatnonzero(found["bad"])]) - {"O1"}
    assert set(shown.pop("good")) == others != set()
    assert shown == {"threshold": 2.5, "bad": ["O1"]}
    drawings = Drawings(Index.read(Store(study.path))).of_recordings
    assert [own[-1].section.options["settings"]["threshold"] for own in drawings] == [3.29, 2.5]


def test_any_name_gives_valid_lines_and_a_sweep_none_that_would_fail(reported):
    index = Index.read(Store(reported / "job.zarr"))
    sections = {section.step: section for section in recording_sections(Graph(index))}
    name, values = 'a.b "ü" <b>', {"good": ['C"3\\'], "threshold": 3.0}
    lines = override_lines(Graph(index), sections["bad_channels"], name, values)
    assert tomllib.loads(lines) == {"overrides": {name: {"bad_channels": values}}}

    index.job["sweep"] = sweep = {"bad_channels.threshold": [3.0, 4.0]}
    index.steps["bad_channels"]["sweep"] = index.steps["ica"]["sweep"] = sweep
    assert "threshold" not in override_lines(Graph(index), sections["bad_channels"], name, values)
    reviewed = {"retain": [0], "decomposition": "ab"}
    assert override_lines(Graph(index), sections["components"], name, reviewed) == ""
