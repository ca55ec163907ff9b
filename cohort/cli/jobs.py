"""Commands that write, check and run job files."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

import cohort
from cohort.cli.options import (
    DashboardOption,
    JobArgument,
    OnlyOption,
    SiteOption,
    UntilOption,
    finish,
    parse_only,
)
from cohort.errors import JobError

app = typer.Typer()


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(help="Where the study goes.")] = Path("cohort-demo"),
) -> None:
    """Simulate a small study and run it."""
    from cohort.demo import next_steps, run_demo

    study = run_demo(folder)
    finish(study.path, next_steps(folder))


@app.command()
def check(
    job: JobArgument,
    site: SiteOption = None,
    probe: Annotated[bool, typer.Option("--probe", help="Try one worker of the site.")] = False,
) -> None:
    """Show recordings, problems and the work to do. Computes nothing."""
    if probe and site is None:
        raise JobError("--probe needs --site FILE.")
    on_site = cohort.check_site(job, site, probe) if site else None
    found = on_site.job if on_site else cohort.check(job)
    print(on_site or found)
    raise typer.Exit(
        2 if found.errors or (on_site and on_site.errors) else int(bool(found.problems))
    )


@app.command()
def run(
    job: JobArgument,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes. Default: one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")
    ] = None,
    site: SiteOption = None,
    until: UntilOption = None,
    only: OnlyOption = None,
    dashboard: DashboardOption = False,
) -> None:
    """Compute what the job asks for and the store lacks."""
    from cohort.engine.workers.pools import connect

    chosen = parse_only(only)
    if sum(choice is not None for choice in (workers, site, scheduler)) > 1:
        raise JobError("Give only one of --workers, --site and --scheduler.")
    with ExitStack() as stack:
        client = stack.enter_context(connect(scheduler)) if scheduler else None
        study = cohort.run(
            job, client, workers=workers, site=site, until=until, only=chosen, dashboard=dashboard
        )
    finish(study.path)


@app.command()
def steps(name: Annotated[str | None, typer.Argument(help="A step or a preset.")] = None) -> None:
    """List the steps, or show the parameters of one."""
    from cohort.starting.step_manual import explain, overview

    print(explain(name) if name else overview())
