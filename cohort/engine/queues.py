"""Talk to a batch scheduler. Jobs are found by name, since ids are reused for other people's."""

import os
import re
import subprocess
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from defusedxml import ElementTree

from cohort.errors import CohortError

WAITING, RUNNING, STUCK = "waiting", "running", "stuck"
_CANCEL = {
    "slurm": "scancel",
    "pbs": "qdel",
    "sge": "qdel",
    "lsf": "bkill",
    "htcondor": "condor_rm",
}
_ANSWER_SECONDS = 120
_LOG_LINES = 15
_SLURM_NEVER_STARTS = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|BadConstraints|Invalid(Account|QOS)|"
    r"AccountNotAllowed|QOSNotAllowed|(Assoc|QOS)(Max\w+Per(Job|Node)|Min)|DependencyNever|"
    r"launch.failed"
)
_SLURM_ENDED = re.compile("COMPLET|CANCELLED|FAIL|TIMEOUT|OUT_OF_MEMORY|DEADLINE|PREEMPTED")
_PASSING = re.compile(
    "MaxSubmit|GrpSubmit|(number of|many|exceed.*) jobs|jobs .*per user|job threshold|timed out|"
    "gave no answer|temporarily|try again|unable to contact|cannot connect",
    re.IGNORECASE,
)


class QueueError(CohortError):
    """The scheduler refused, or did not answer. The message holds its own words."""

    @property
    def may_pass(self) -> bool:
        """Whether it is about a limit on one user's jobs, or a busy scheduler."""
        return bool(_PASSING.search(str(self)))


class NoQueueError(QueueError):
    """This machine does not have the scheduler's commands."""


class Queued(NamedTuple):
    state: str
    reason: str = ""


def call(command: Sequence[str], folder: Path | None = None, text: str = "") -> str:
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            # A user's defaults for listing and cancelling could hide the run's jobs.
            env={k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))},
            input=text,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_ANSWER_SECONDS,
            check=False,
            start_new_session=True,  # or Ctrl-C would cut short the cancelling of jobs
        )
    except OSError as error:
        raise NoQueueError(
            f"`{command[0]}` cannot be run on this machine ({error.strerror}). Work on the "
            "cluster's login node, and check `scheduler` in the site profile."
        ) from None
    except subprocess.TimeoutExpired:
        raise QueueError(f"`{command[0]}` gave no answer in {_ANSWER_SECONDS} s.") from None
    if done.returncode:
        words = (done.stderr + done.stdout).strip() or f"exit status {done.returncode}"
        raise QueueError(f"`{command[0]}` said:\n{_indented(words.splitlines())}")
    return done.stdout


def jobs_named(scheduler: str, name: str) -> dict[str, Queued]:
    """The jobs of this name that have not ended, by id."""
    return _LISTINGS[scheduler](name)


def cancel_jobs(scheduler: str, ids: Iterable[str]) -> None:
    if ids := list(ids):
        # Schedulers object to a job that has just ended, and cancel the others all the same.
        with suppress(QueueError):
            call([_CANCEL[scheduler], *ids])


def log_tail(folder: Path, name: str, job_id: str) -> str:
    """The end of what a job wrote, for a message."""
    pattern = re.compile(rf"(?<!\d){re.escape(job_id)}(?!\d)")
    files = [f for f in sorted(folder.glob("*")) if pattern.search(f.name.replace(name, ""))]
    parts = []
    for file in files:
        with suppress(OSError):
            if lines := file.read_text(encoding="utf-8", errors="replace").strip().splitlines():
                parts.append(f"Its log {file} ends:\n{_indented(lines[-_LOG_LINES:])}")
    if parts or files:
        return "\n".join(parts) or f"Its log {files[0]} is empty."
    return f"It left no log in {folder}. Can the compute nodes write there?"


def _indented(lines: Iterable[str]) -> str:
    return "\n".join(f"    {line}" for line in lines)


def _rows(output: str, n_columns: int) -> list[list[str]]:
    rows = [line.split(None, n_columns - 1) for line in output.splitlines()]
    return [row + [""] * (n_columns - len(row)) for row in rows if row and row[0][0].isdigit()]


def _slurm(name: str) -> dict[str, Queued]:
    command = ["squeue", "--noheader", "--all", "--states=all", f"--name={name}", "-o", "%i %T %r"]
    found = {}
    for job_id, state, reason in _rows(call(command), 3):
        if state == "RUNNING":
            found[job_id] = Queued(RUNNING)
        elif not _SLURM_ENDED.search(state):
            never_starts = _SLURM_NEVER_STARTS.match(reason)
            found[job_id] = Queued(STUCK if never_starts else WAITING, reason)
    return found


def _pbs(name: str) -> dict[str, Queued]:
    # Waiting jobs first: one that starts between the two questions is then in both answers.
    return {
        line.partition(".")[0]: Queued(state)
        for letters, state in (("QHWTS", WAITING), ("R", RUNNING))
        for line in call(["qselect", "-N", name, "-s", letters]).split()
    }


def _sge(name: str) -> dict[str, Queued]:
    try:
        jobs = ElementTree.fromstring(call(["qstat", "-xml"])).iter("job_list")
    except ElementTree.ParseError as error:
        raise QueueError(f"The answer of `qstat -xml` cannot be read: {error}") from None
    found = {}
    for job in jobs:
        state = job.findtext("state", "")
        if job.findtext("JB_name") == name and "d" not in state:
            kind = WAITING
            if "E" in state:
                kind = STUCK
            elif "r" in state:
                kind = RUNNING
            found[job.findtext("JB_job_number")] = Queued(kind, f"state {state}")
    return found


def _lsf(name: str) -> dict[str, Queued]:
    try:
        output = call(["bjobs", "-noheader", "-o", "jobid stat", "-J", name])
    except QueueError as error:
        if not re.search("is not found|No unfinished job", str(error)):
            raise
        return {}
    return {
        job_id: Queued(RUNNING if state == "RUN" else WAITING, state)
        for job_id, state in _rows(output, 2)
        if state not in ("DONE", "EXIT", "ZOMBI")
    }


def _htcondor(name: str) -> dict[str, Queued]:
    states = {"1": WAITING, "2": RUNNING, "5": STUCK, "7": WAITING}
    wanted = ["-constraint", f'JobBatchName == "{name}"', "-af:j", "JobStatus", "HoldReason"]
    return {
        job_id: Queued(states[state], reason.removeprefix("undefined"))
        for job_id, state, reason in _rows(call(["condor_q", *wanted]), 3)
        if state in states
    }


_LISTINGS: dict[str, Callable[[str], dict[str, Queued]]] = {
    "slurm": _slurm,
    "pbs": _pbs,
    "sge": _sge,
    "lsf": _lsf,
    "htcondor": _htcondor,
}
