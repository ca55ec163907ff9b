"""The command that writes a store's report."""

from pathlib import Path
from typing import Annotated

import typer

import cohort
from cohort.cli.options import JobOption, StoreArgument

app = typer.Typer()


@app.command()
def report(
    store: StoreArgument,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FOLDER", help="Default: report/JOB in the store."),
    ] = None,
    job: JobOption = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes that draw. Default: one per core.")
    ] = None,
) -> None:
    """Write the HTML report and the methods text.

    Give the job file in place of the store to draw missing figures of your own steps.
    """
    print(f"Report: {cohort.write_report(store, output, job=job, workers=workers)}")
