"""What several commands share."""

from pathlib import Path
from typing import Annotated

import typer

import cohort
from cohort.errors import JobError, listed


def _not_a_folder(job: Path) -> Path:
    if job.is_dir():
        raise JobError(
            f"{job} is a folder. Name the job file, such as job.toml; `cohort init` writes one."
        )
    return job


def _not_a_job_file(store: Path) -> Path:
    if store.suffix == ".toml" and store.is_file():
        raise JobError(
            f"{store} is a job file. Name its store: the folder given under [output], or else "
            f"{store.with_suffix('.zarr')}."
        )
    return store


JobArgument = Annotated[
    Path, typer.Argument(help="The job file.", show_default=False, callback=_not_a_folder)
]
StoreArgument = Annotated[
    Path, typer.Argument(help="The store's folder.", show_default=False, callback=_not_a_job_file)
]
JobOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Which job, if several ran into the store.")
]
SiteOption = Annotated[Path | None, typer.Option(metavar="FILE", help="A cluster's profile.")]
UntilOption = Annotated[
    str | None, typer.Option(metavar="STEP", help="Only this step and what it needs.")
]
OnlyOption = Annotated[
    list[str] | None,
    typer.Option(metavar="FIELD=VALUE", help="Only these recordings. May be repeated."),
]
DashboardOption = Annotated[
    bool, typer.Option("--dashboard", help="Serve Dask's dashboard on the driver's loopback.")
]


def parse_only(texts: list[str] | None) -> dict[str, list[str]]:
    chosen: dict[str, list[str]] = {}
    for text in texts or ():
        field, _, values = text.partition("=")
        if not values:
            raise JobError(f"--only {text}: write it as FIELD=VALUE, such as subject=01.")
        chosen.setdefault(field, []).extend(values.split(","))
    return chosen


def tell_which_job(path: Path) -> None:
    """Jobs that share a store have results of the same names."""
    from cohort.store.index import Index, job_names
    from cohort.store.layout import Store

    store = Store.at(path)
    names = job_names(store)
    if len(names) > 1:
        print(
            f"Note: this is from the job {Index.read(store).name!r}, which ran last. "
            f"--job chooses among {listed(names, 10)}."
        )


def finish(store: Path, advice: str = "") -> None:
    """Say how a run ended, and exit with the status that goes with it."""
    from cohort.engine.upkeep.status import describe_outcome, exit_status

    state = cohort.status(store)
    print(describe_outcome(state))
    if advice:
        print(advice)
    raise typer.Exit(exit_status(state))
