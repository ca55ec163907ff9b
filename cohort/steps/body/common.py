"""What the detectors share: how they choose channels, and the form of their results."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from cohort import schema
from cohort.errors import DataError, listed
from cohort.parameters import Inputs, Outline, Parameters, Sketch


class Detector(Parameters):
    prefix: str = ""
    """Text put before each event's label, to tell apart the events of two such steps."""


class Trace(NamedTuple):
    """A series that a detector searched."""

    values: NDArray[np.floating]
    unit: str
    threshold: float = np.nan


def pick(stream: xr.Dataset, named: Sequence[str], kind: str, setting: str) -> xr.Dataset:
    """The channels that a setting names or, without it, those of a type."""
    names = list(stream["channel"].values)
    if named:
        return stream.isel(channel=schema.find_channels(names, named, setting))
    if not (typed := schema.of_type(stream, kind)).any():
        raise DataError(
            f"there is no {kind} channel among {listed(names, 12)}. Name it with `{setting}`, or "
            "name the step that holds it with `from`."
        )
    return stream.isel(channel=typed)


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
    values, trace_units, thresholds = zip(*traces.values(), strict=True)
    return xr.Dataset(
        {
            # `epochs` reads the coordinates, and exports write the variables.
            **{
                name: coords[f"event_{name}"]
                for name in ("onset", "duration", "label", *(units or ()))
            },
            "searched": schema.variable(("trace", "time"), np.array(values, np.float32), "mixed"),
            "threshold": schema.variable("trace", thresholds, "mixed"),
        },
        coords={
            **coords,
            "trace": schema.labels("trace", list(traces)),
            "trace_unit": schema.labels("trace", trace_units),
            "time": like["time"].variable,
        },
        attrs={"sfreq": like.attrs["sfreq"]},
    )


def need_same_samples(signal: xr.Dataset, stream: xr.Dataset) -> None:
    if (signal.attrs["sfreq"], signal.sizes["time"]) != (
        stream.attrs["sfreq"],
        stream.sizes["time"],
    ):
        raise DataError(
            f"the signal has {signal.attrs['sfreq']:g} Hz and the stream "
            f"{stream.attrs['sfreq']:g} Hz, or they differ in length. Let the stream step read the "
            "resampled signal, with `from`."
        )


def foresee_same_samples(inputs: Inputs) -> None:
    """``need_same_samples`` for the stand-ins of the inputs `signal` and `stream`."""
    signal, stream = inputs("signal"), inputs("stream")
    if signal is not None and stream is not None and "sfreq" in signal.attrs.keys() & stream.attrs:
        need_same_samples(signal, stream)


def need_below_nyquist(outline: Outline, band: Sequence[float], setting: str = "band") -> None:
    if band[0] <= 0 or band[1] >= outline.sfreq / 2:
        raise DataError(
            f"{setting}: {band[0]:g} to {band[1]:g} Hz must lie above 0 and below the Nyquist "
            f"frequency, {outline.sfreq / 2:g} Hz."
        )


def stream_sketch(outline: Outline) -> Sketch:
    """Of any result of the kind ``stream``."""
    variables = {"data": ("channel", "time"), "repaired": ("body",), "lost": ("body",)}
    return Sketch(variables, attrs={"sfreq": outline.sfreq})
