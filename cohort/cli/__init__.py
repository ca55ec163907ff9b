"""The ``cohort`` command. Each command imports what it needs when it runs, so help is instant."""

import os
import sys
from typing import Annotated

import typer

from cohort.cli import jobs, results, starting
from cohort.errors import CohortError, JobError
from cohort.version import __version__

app = typer.Typer(
    help="Whole EEG studies, from raw files to group statistics.",
    epilog="Exit status: 0 all done; 1 some recordings failed and the rest is usable; 2 bad job "
    "or usage, nothing computed.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for commands in (starting.app, jobs.app, results.app):
    app.add_typer(commands)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"cohort {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    try:
        app(arguments, prog_name="cohort")
    except CohortError as error:
        print(f"Error: {error}", file=sys.stderr)
        if isinstance(error, JobError):
            sys.exit(2)
        sys.exit(1)
    except BrokenPipeError:
        # The reader, such as `head`, has left. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
