"""The command that writes a first job file."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def init(
    preset: Annotated[str, typer.Argument(help="epos, bemobil, scorepochs, or none.")],
    data: Annotated[Path, typer.Argument(help="The folder with the recordings.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path(
        "job.toml"
    ),
) -> None:
    """Look at the data and write a commented job file, and list the files that it leaves out."""
    from cohort.starting.init import write_first_job

    for line in write_first_job(preset, data, output):
        print(line)
    print(f"Wrote {output}. Edit it, then: cohort check {output}")
