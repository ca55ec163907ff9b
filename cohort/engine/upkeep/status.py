"""How far a study has come, read from its store by any process."""

import os
import shlex
from typing import Any

from cohort.engine.queues import STUCK, QueueError, jobs_named, log_tail
from cohort.engine.upkeep.store_lock import StoreLock, holder, last_ending
from cohort.errors import listed
from cohort.notes import cause_of, is_warning, warning, warning_lines
from cohort.store.export_log import ExportLog
from cohort.store.index import Index
from cohort.store.layout import Store
from cohort.wording import duration_text

_MOST_CAUSES = 20
_NO_RUN: dict[str, Any] = {"state": "not begun", "computed": 0, "reused": 0, "failed": 0}
_DRIVER_FACTS = ("user", "since", "host", "pid", "job", "dashboard")


def status(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Counts by recording and by step, failures with their logs, warnings, and the last run.

    ``driver`` is None unless one is alive or waits in the queue.

    Parameters
    ----------
    path
        The store's folder.

    Returns
    -------
    dict
        What ``cohort status --json`` prints.

    Examples
    --------
    >>> import cohort
    >>> cohort.status("job.zarr")["recordings"]
    {'done': 3, 'failed': 0, 'pending': 0}
    """
    store = Store.at(path)
    # The driver first: if it is gone, the index that is read afterwards is its last.
    driver, index = holder(store), Index.read(store)
    last_run = _NO_RUN | index.last_run
    if driver:
        last_run["state"] = "queued"
        if driver.about.get("pid"):
            last_run["state"] = "running"
    else:
        last_run |= {"seconds_left": None} | _ending(store, last_run["state"])
        # A run that was killed could not say so itself.
        outdated = ExportLog(store).outdated(index)
        index.notes += [warning(f"{result}: {text}") for result, text in outdated]
        index.notes = list(dict.fromkeys(index.notes))
    return {
        "store": str(store.root),
        "job": index.name,
        "recordings": index.counts(),
        "steps": {name: entry["counts"] for name, entry in index.steps.items() if entry["stored"]},
        "failures": [
            failure | {"log": str(store.log_file(failure["recording"]))}
            for failure in index.failures
        ],
        "notes": index.notes,
        "warnings": index.warnings(),
        "last_run": last_run,
        "driver": _described(driver) if driver else None,
    }


def exit_status(state: dict[str, Any]) -> int:
    run = state["last_run"]
    if run["state"] != "finished":
        return run.get("exit_status", 1)
    return int(bool(state["failures"]))


def _described(driver: StoreLock) -> dict[str, Any]:
    facts = {name: driver.about.get(name) for name in _DRIVER_FACTS}
    logs = None
    if driver.about.get("scheduler"):
        logs = str(driver.folder)
    return facts | {"description": str(driver), "logs": logs}


def _ending(store: Store, state: str) -> dict[str, Any]:
    if ending := last_ending(store):
        return {name: ending[name] for name in ("state", "message", "exit_status")}
    if dead := StoreLock.read(store):
        return {"state": "interrupted", "message": _obituary(dead)}
    if state in ("running", "queued"):
        return {"state": "interrupted"}
    return {}


def _obituary(dead: StoreLock) -> str:
    about, advice = dead.about, "Run or submit the job again: what is finished will be reused."
    if not about.get("job"):
        return f"The driver, process {about['pid']} on {about['host']}, has died. {advice}"
    try:
        queued = jobs_named(about["scheduler"], dead.driver_name).get(about["job"])
    except QueueError:
        queued = None
    if queued and queued.state == STUCK:
        return (
            f"The driver's job {about['job']} will never start, says the scheduler: "
            f"{queued.reason}. Mend the site profile and submit again."
        )
    fate = "ended before it got to work"
    if about.get("pid"):
        fate = "has died"
    if about.get("stopped") and not about.get("pid"):
        fate = "was ended by the scheduler"
    log = log_tail(dead.folder, dead.driver_name, about["job"])
    return f"The driver's job {about['job']} {fate}. {advice}\n{log}"


def _headline(state: dict[str, Any]) -> list[str]:
    run, counts, driver = state["last_run"], state["recordings"], state["driver"]
    lines = [
        f"Store: {state['store']}",
        "Recordings: " + ", ".join(f"{count} {name}" for name, count in counts.items()),
        f"Last run: {run['state']}; {run['computed']} results computed, {run['reused']} reused",
    ]
    if state["warnings"]:
        lines.append(f"Warnings: {len(state['warnings']):,}; read them before you use the numbers")
    if driver:
        lines.append(f"Driver: alive; {driver['description']}")
        if run.get("seconds_left"):
            left = duration_text(run["seconds_left"])
            lines.append(f"Time left: about {left}, with {run['workers']} at work")
        lines += filter(None, [driver["logs"] and f"Logs: {driver['logs']}", driver["dashboard"]])
    if run.get("message"):
        lines.append(run["message"])
    return lines


def describe_warnings(state: dict[str, Any]) -> list[str]:
    return warning_lines(state["warnings"], sum(state["recordings"].values()))


def describe_outcome(state: dict[str, Any]) -> str:
    advice = f"`cohort status {shlex.quote(state['store'])}` lists the failures and their logs."
    lines = _headline(state)
    if state["failures"]:
        lines.append(advice)
    return "\n".join(lines)


def describe_status(state: dict[str, Any]) -> str:
    lines = _headline(state)
    if not state["driver"]:
        lines.append("Driver: none")
    lines.append("")
    width = max(map(len, ["step", *state["steps"]]))
    columns = ("done", "failed", "blocked", "pending")
    lines.append(f"{'step':<{width}}" + "".join(f"{column:>9}" for column in columns))
    for name, step in state["steps"].items():
        lines.append(f"{name:<{width}}" + "".join(f"{step[column]:>9}" for column in columns))
    lines += [f"\nNote: {note}" for note in state["notes"] if not is_warning(note)]
    lines += [f"\n{line}" for line in describe_warnings(state)]
    causes: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for failure in state["failures"]:
        cause = failure["step"], cause_of(failure["message"])
        causes.setdefault(cause, []).append(failure)
    for failures in sorted(causes.values(), key=len, reverse=True)[:_MOST_CAUSES]:
        lines += ["", *_cause(failures)]
    if len(causes) > _MOST_CAUSES:
        lines.append(f"\n{len(causes) - _MOST_CAUSES} more causes: see `cohort status --json`.")
    return "\n".join(lines)


def _cause(failures: list[dict[str, Any]]) -> list[str]:
    who = dict.fromkeys(failure["recording"] or "the group" for failure in failures)
    logs = {failure["message"]: failure["log"] for failure in reversed(failures)}
    shown = list(dict.fromkeys(failure["message"] for failure in failures))[:3]
    lines = [f"Failed at {failures[0]['step']}: {listed(who, 10)}"]
    for message in shown:
        lines += [f"  {message}", f"  Log: {logs[message]}"]
    more = len(logs) - len(shown)
    if more:
        lines.append(f"  and {more} more like it: see `cohort status --json`.")
    return lines
