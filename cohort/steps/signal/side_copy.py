"""Whether a step changed the signal that the job goes on with, or only a copy of it."""

from cohort.steps.framework.step_run import StepRun

THE_SIGNAL = "The signal"


def subject_of(run: StepRun) -> str:
    """The words with which the sentence of a step that gives a signal begins."""
    if _is_side_copy(run):
        return "A copy of the signal"
    return THE_SIGNAL


def _is_side_copy(run: StepRun) -> bool:
    """Whether the chain goes on, or the trials come, from another signal than this step's."""
    if run.kind != "signal" or run.readers("signal", "epochs"):
        return False
    ran = run.job.ran
    later = ran[ran.index(run) + 1 :]
    if any(other.kind == "signal" for other in later):
        return True
    cutting = [other for other in ran if other.kind in ("epochs", "scores")]
    return any(run not in other.earlier() for other in cutting)
