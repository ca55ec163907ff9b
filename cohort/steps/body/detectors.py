"""What the steps that find events share: their result, their account and their figure."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from cohort import schema
from cohort.parameters import Parameters
from cohort.plot.items import Item, finding, picture
from cohort.steps.framework.accounts import Account
from cohort.steps.framework.step_run import StepRun


class Detector(Parameters):
    prefix: str = ""
    """Text put before each event's label, to tell apart the events of two such steps."""


class Trace(NamedTuple):
    """A series that a detector searched."""

    values: NDArray[np.floating]
    unit: str
    threshold: float = np.nan


def event_rows(samples: ArrayLike, sfreq: float, label: str, **columns: ArrayLike) -> pd.DataFrame:
    onsets = np.asarray(samples) / sfreq
    return pd.DataFrame({"onset": onsets, "duration": 0.0, "label": label} | columns)


def events_result(
    like: xr.Dataset,
    params: Detector,
    tables: Sequence[pd.DataFrame],
    traces: Mapping[str, Trace],
    units: Mapping[str, str] | None = None,
) -> xr.Dataset:
    """Events for `epochs`, with what the detector saw. ``units`` are those of further columns."""
    events = pd.concat(tables, ignore_index=True)
    events["label"] = [params.prefix + label for label in events["label"]]
    ordered = events.astype({"label": object}).sort_values("onset", kind="stable")
    coords = schema.table_coords("event", ordered)
    for column, unit in (units or {}).items():
        coords[f"event_{column}"].attrs["units"] = unit

    # `epochs` reads the coordinates, and exports write the variables.
    columns = ("onset", "duration", "label", *(units or ()))
    variables = {}
    for name in columns:
        variables[name] = coords[f"event_{name}"].copy()
        variables[name].attrs["long_name"] = name.replace("_", " ")
    values, trace_units, thresholds = zip(*traces.values(), strict=True)
    variables["searched"] = schema.variable(
        ("trace", "time"), np.array(values, np.float32), "mixed", "what the detector searched"
    )
    variables["threshold"] = schema.variable(
        "trace", thresholds, "mixed", "the detector's threshold"
    )
    return xr.Dataset(
        variables,
        coords={
            **coords,
            "trace": schema.labels("trace", list(traces)),
            "trace_unit": schema.labels("trace", trace_units),
            "time": like["time"].variable,
        },
        attrs={"sfreq": like.attrs["sfreq"]},
    )


def detector_account(run: StepRun) -> Account:
    if not run.stored:
        return Account(run.sentences())
    n_events = run.results.sizes("event")
    return Account(run.sentences(), run.on_average({"{} events were found": n_events}))


def found_events(found: xr.Dataset) -> Iterator[Item]:
    from cohort.plot.body import detector_figure

    counts = schema.events_of(found)["label"].value_counts()
    by_label = ", ".join(f"{label} ({count})" for label, count in counts.items())
    yield finding(f"Events: {by_label or 'none'}.")
    yield from map(finding, found.attrs.get("notes", ()))
    if "searched" in found:  # a user's step may give the events alone
        yield picture(detector_figure(found), "What the detector searched, and what it found.")
