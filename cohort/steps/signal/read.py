"""The first step of every job."""

import xarray as xr

from cohort import schema
from cohort.citations import MNE_PYTHON
from cohort.io.reading import read_recording
from cohort.io.settings import ReadOptions
from cohort.io.source import Source
from cohort.steps.framework.context import Context
from cohort.steps.framework.definition import Cost, step


@step(
    gives="signal",
    measures=True,
    version=3,
    cost=Cost(memory=1.3),
    citations=(MNE_PYTHON,),
    foreseen=True,
)
def read(source: Source, params: ReadOptions, context: Context) -> xr.Dataset:
    """Read a recording's files. These keys may also stand under `[input]`."""
    signal = read_recording(source, params)
    for note in signal.attrs.get("notes", ()):
        context.log(f"note: {note}")
    duration = signal.sizes["time"] / signal.attrs["sfreq"]
    signal = schema.with_measure(signal, "duration", duration, "Duration", "s")
    return schema.with_measure(signal, "n_channels", signal.sizes["channel"], "Channels recorded")
