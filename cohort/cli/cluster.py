"""Commands for batch clusters."""

from pathlib import Path
from typing import Annotated

import typer

import cohort
from cohort.cli.options import (
    DashboardOption,
    JobArgument,
    OnlyOption,
    StoreArgument,
    UntilOption,
    finish,
    parse_only,
)

app = typer.Typer()


@app.command()
def submit(
    job: JobArgument,
    site: Annotated[Path, typer.Option(metavar="FILE", help="The cluster's profile.")],
    wait: Annotated[bool, typer.Option("--wait", help="Stay until the run is over.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the scripts.")] = False,
    until: UntilOption = None,
    only: OnlyOption = None,
    dashboard: DashboardOption = False,
) -> None:
    """Run a job on a cluster, detached from this terminal."""
    submission = cohort.submit(
        job, site, until=until, only=parse_only(only), dashboard=dashboard, dry_run=dry_run
    )
    print(submission, flush=True)
    if wait and not dry_run:
        from cohort.engine.upkeep.status import describe_warnings

        for line in describe_warnings(submission.wait()):
            print(line)
        finish(submission.store)


@app.command()
def cancel(store: StoreArgument) -> None:
    """End the store's run: its driver and its workers."""
    print(cohort.cancel(store))
