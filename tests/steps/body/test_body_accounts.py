"""What the methods text says of blinks."""

import pytest

from cohort.simulate import simulate_walk
from cohort.steps.framework.step_run import JobRun
from cohort.store.index import Index
from cohort.store.layout import Store
from tests.support import assert_all_done, run_job

JOB = """
[input]
path = "."
pattern = "sub-{subject}_task-{task}.xdf"

[steps.eyes]
use = "stream"
name = "Eyes"

[steps.pupil_blinks]
SETTING

[steps.clean_gaze]
"""


@pytest.mark.parametrize(
    ("blinks", "setting", "is_counted", "is_interpolated"),
    [
        (True, "", True, True),
        (True, "keep = false", False, True),
        (False, "", True, False),
        (True, "min_duration = 5.0", True, True),
    ],
)
def test_the_gaze_is_said_to_be_interpolated_unless_no_blink_was_found(
    tmp_path, client, blinks, setting, is_counted, is_interpolated
):
    simulate_walk(tmp_path / "sub-01_task-walk.xdf", duration=15, n_channels=19, blinks=blinks)
    study = run_job(tmp_path, JOB.replace("SETTING", setting), client)
    assert_all_done(study)
    store = Store(study.path)
    steps = JobRun(store, Index.read(store)).steps
    assert ("events were found" in " ".join(steps["pupil_blinks"].account.findings)) == is_counted
    assert ("across blinks" in " ".join(steps["clean_gaze"].account.method)) == is_interpolated
