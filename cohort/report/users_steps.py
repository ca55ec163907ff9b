"""Write into the index what users' steps have to say, so that a report needs none of their code."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from cohort.errors import describe
from cohort.report.sections import step_sections
from cohort.steps.framework.accounts import Account
from cohort.steps.framework.definition import Step
from cohort.steps.framework.step_run import JobRun, StepRun, usual_account
from cohort.store.index import Index
from cohort.store.layout import Store


def record_users_steps(store: Store, index: Index, steps: Mapping[str, Step]) -> None:
    """``steps`` has those that are not built in, by their names in the job."""
    job = JobRun(store, index, steps)
    asked = [name for name, step in steps.items() if step.figures or step.tell]
    for name in asked:
        for part, ask in (("sections", _sections), ("account", _account)):
            try:
                if answer := ask(job.steps[name]):
                    index.steps[name][part] = json.loads(json.dumps(answer))
            except Exception as error:
                index.add_warning(store, name, f"The report lacks its {part}: {describe(error)}")
    if asked:
        index.publish(store)


def _sections(run: StepRun) -> list[dict[str, Any]]:
    return [asdict(section) for section in step_sections(run)]


def _account(run: StepRun) -> dict[str, Any]:
    if not run.has_run or run.step is None or run.step.tell is None:
        return {}
    if not isinstance(run.account, Account):
        raise TypeError(
            f"an account must return a cohort.Account, not {type(run.account).__name__}"
        )
    account = run.account
    if not account.method and not account.idle:  # what changed the data must be told
        account = replace(account, method=usual_account(run).method)
    return asdict(account)
