import numpy as np
import pytest

import cohort
from tests.engine.jobs import INPUT
from tests.support import assert_all_done, computed, run_job

STEPS = '''
import numpy as np
import xarray as xr

import cohort
from cohort.steps.framework.definition import Batches
from lab_constants import FACTOR


class Spread(cohort.Parameters):
    scale: float = 1.0
    """Multiplies the result."""


def spread(signal, params: Spread):
    """Standard deviation of each channel."""
    return (FACTOR * params.scale * signal["data"].std("time")).rename("sd")


def fussy(signal, context):
    if context.recording == "02":
        return 1 / 0
    return signal["data"].std("time").rename("sd")


@cohort.step(group=True)
def mean(result):
    return result[["sd"]].mean("recording").assign(age=result["age"].mean())


def relative(result, mean):
    return result["sd"] / mean["sd"]


def prepare(result):
    return result[["sd"]].mean()


def run(prepared, batch):
    return prepared * batch


@cohort.step(group=True, batches=Batches(prepare, run, lambda params: 4))
def total(batches):
    return xr.concat(batches, "batch")
'''
SPREAD = INPUT + '[steps.sd]\nuse = "lab_steps:spread"\n'
GROUP = '[steps.mean]\nuse = "lab_steps:mean"\n'


@pytest.fixture(autouse=True)
def lab_code(folder):
    (folder / "lab_steps.py").write_text(STEPS)
    (folder / "lab_constants.py").write_text("FACTOR = 1\n")


def test_a_users_step_runs_with_checked_parameters(folder, client):
    study = run_job(folder, SPREAD + "scale = 2", client)
    expected = 2 * study.to_mne("raw", "02").get_data().std(axis=1)
    np.testing.assert_allclose(study["sd"]["sd"].sel(recording="02"), expected, rtol=1e-5)
    with pytest.raises(cohort.JobError, match="Did you mean 'scale'"):
        run_job(folder, SPREAD + "scael = 2", client)


def test_a_change_to_code_that_it_imports_recomputes_it(folder, client):
    first = run_job(folder, SPREAD, client)["sd"]["sd"].values
    assert computed(run_job(folder, SPREAD, client)) == {}
    (folder / "lab_constants.py").write_text("FACTOR = 3\n")
    study = run_job(folder, SPREAD, client)
    assert computed(study) == {"sd": 3}
    np.testing.assert_allclose(study["sd"]["sd"], 3 * first, rtol=1e-6)


def test_a_group_step_goes_on_without_a_failed_recording(folder, client):
    study = run_job(folder, SPREAD.replace("spread", "fussy") + GROUP, client)
    assert list(study.recordings["status"]) == ["done", "failed", "done"]
    assert "ZeroDivisionError" in study.recordings.loc["02", "error"]
    assert "Traceback" in (study.path / "logs" / "02.log").read_text()
    assert study["mean"].attrs["n_recordings"] == 2
    assert study["mean"]["age"] == study.recordings.loc[["01", "03"], "age"].mean()


def test_a_changed_participant_table_recomputes_only_group_steps(folder, client):
    run_job(folder, SPREAD + GROUP, client)
    table = folder / "raw" / "participants.tsv"
    table.write_text("participant_id\tage\nsub-01\t1\nsub-02\t2\nsub-03\t6\n")
    study = run_job(folder, SPREAD + GROUP, client)
    assert computed(study) == {"mean": 1}
    assert study["mean"]["age"] == 3


def test_a_recordings_step_can_read_a_group_step(folder, client):
    text = SPREAD + GROUP + '[steps.relative]\nuse = "lab_steps:relative"\nfrom = ["sd", "mean"]'
    study = run_job(folder, text, client)
    assert_all_done(study)
    np.testing.assert_allclose(study["relative"]["sd"].mean("recording"), 1, rtol=1e-6)


def test_a_group_step_waits_while_recordings_are_left_out(folder, client):
    assert "mean" not in run_job(folder, SPREAD + GROUP, client, only={"subject": "01"})


def test_batches_come_back_in_order(folder, client):
    study = run_job(folder, SPREAD + '[steps.total]\nuse = "lab_steps:total"', client)
    expected = study["sd"]["sd"].values.mean() * np.arange(4)
    np.testing.assert_allclose(study["total"]["sd"], expected, rtol=1e-6)
