"""Read another stream onto the samples of the EEG."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from cohort import schema
from cohort.errors import DataError, listed, suggestion
from cohort.io.body.channels import ANGLE, QUATERNION, groups
from cohort.io.body.settings import StreamOptions
from cohort.io.body.stream import Stream, TimeStamps
from cohort.io.formats import ending_of
from cohort.io.source import Source
from cohort.notes import warning
from cohort.parameters import Outline, Sketch
from cohort.plot.items import Item, finding, picture
from cohort.steps.body.stream_data import (
    gaze_pictures,
    stream_sketch,
)
from cohort.steps.framework.accounts import Account
from cohort.steps.framework.context import Context
from cohort.steps.framework.definition import Cost, step
from cohort.steps.framework.step_run import StepRun
from cohort.steps.papers import BEMOBIL

_CHECK_REACH = 0.1  # seconds on each side of an event


class StreamParameters(StreamOptions):
    name: str
    """The stream's name or type in an XDF file. In BIDS, its `tracksys` or `recording` label."""
    method: Literal["pchip", "filter"] = "pchip"
    """Shape-preserving interpolation, after an anti-aliasing filter if the stream is the faster;
    or band-limited resampling, for evenly sampled streams with high frequencies."""
    time_stamps: TimeStamps = "auto"
    """Whether samples lie at their `"recorded"` stamps, or the stamps are `"smoothed"` to remove
    the jitter of transmission. `"auto"` takes whichever makes the signal smoother."""
    max_gap: float = Field(0.1, gt=0)
    """A longer pause, in seconds, is a dropout and stays NaN."""

    def check(self, outline: Outline) -> Outline:
        is_xdf = any(ending_of(file.name) in (".xdf", ".xdfz") for file in outline.files)
        if not (is_xdf or outline.in_bids):
            raise DataError(
                "streams come from XDF files, or from a BIDS dataset read without a pattern."
            )
        streams = outline.streams
        wanted = self.name.strip().casefold()
        if streams is not None and wanted not in map(str.casefold, streams):
            plain = [text for text in streams if not set(text) & set("/@#")]
            raise DataError(
                f"there is no stream of the name or type {self.name!r}. "
                f"{suggestion(self.name, plain)}"
            )
        return outline

    def sketch_result(self, outline: Outline) -> Sketch:
        return stream_sketch(outline)

    def sentence(self) -> str:
        how = {
            "pchip": "interpolated (PCHIP, with an anti-aliasing filter where needed)",
            "filter": "resampled with a band-limiting filter",
        }[self.method]
        return f"The stream {self.name} was {how} to the EEG's samples by its time stamps."


@step(cost=Cost(memory=2.0, seconds=0.1, disk=0.5), citations=(BEMOBIL,), foreseen=True)
def stream(
    signal: xr.Dataset, source: Source, params: StreamParameters, context: Context
) -> xr.Dataset:
    """Read motion, gaze or physiology from XDF or BIDS, with the EEG's samples and events.

    `data` is NaN where the stream is absent; its own dropouts are its gap spans.
    """
    from cohort.io.body.reading import read_stream
    from cohort.methods.body.runs import runs_of

    runs = read_stream(source, params.name, params, signal.attrs.get("eeg_stream"))
    channels = _common_channels(runs)
    sfreq = signal.attrs["sfreq"]
    spans = schema.spans_of(signal)
    joins = spans[(spans["kind"] == schema.JOIN) & (spans["reason"] == "next run")]
    starts = [0.0, *joins["start"]]
    edges = [*schema.to_samples(starts, sfreq), signal.sizes["time"]]

    data = np.full((len(channels), signal.sizes["time"]), np.nan, dtype=np.float32)
    present = np.zeros(signal.sizes["time"], dtype=bool)
    notes: list[str] = []
    for number, (run, (first, stop)) in enumerate(zip(runs, pairwise(edges), strict=True)):
        if run is None or run.stamps.size < 2:
            notes.append(f"{source.files[number].name} has no samples of {params.name!r}.")
            continue
        rows = channels.index.get_indexer(run.channels.index)
        times = np.arange(first, stop) / sfreq - starts[number]
        data[rows, first:stop], present[first:stop], run_notes = _placed(run, times, sfreq, params)
        notes += run_notes
    notes = list(dict.fromkeys(notes))
    for note in notes:
        context.log(f"note: {note}")

    absent = pd.DataFrame(runs_of(~present) / sfreq, columns=["start", "stop"])
    spans = pd.concat([joins, absent.assign(kind=schema.GAP, reason="stream absent")])
    channels = channels.assign(source=channels.index)
    result = schema.make_signal(data, sfreq, channels, schema.events_of(signal), spans, notes=notes)
    rates = [run.mean_rate for run in runs if run is not None and run.mean_rate]
    return result.assign_attrs(
        check=_check(result, runs, starts), recorded_rate=min(rates, default=sfreq)
    )


def _common_channels(runs: list[Stream | None]) -> pd.DataFrame:
    every = pd.concat([run.channels for run in runs if run is not None])
    units = every["unit"].groupby(level=0).nunique()
    if (units > 1).any():
        raise DataError(
            f"the runs give {listed(units.index[units > 1], 5)} in different units. Leave them "
            "apart by removing input.join."
        )
    return every[~every.index.duplicated()]


def _placed(
    run: Stream, new_times: NDArray[np.float64], sfreq: float, params: StreamParameters
) -> tuple[NDArray[np.floating], NDArray[np.bool_], list[str]]:
    from cohort.methods.body.synchronise import synchronise

    time_stamps = params.time_stamps
    if params.method == "filter" and time_stamps == "auto":
        time_stamps = "smoothed"  # the filter needs evenly spaced samples
    samples, times, smoothed = run.sample_times(time_stamps)
    data, present = synchronise(
        run.values if smoothed else run.values[:, samples],
        times,
        new_times,
        sfreq,
        params.method,
        params.max_gap,
        angles=np.flatnonzero(run.channels["quantity"] == ANGLE).tolist(),
        quaternions=list(groups(run.channels, QUATERNION).values()),
    )
    notes = list(run.notes)
    if smoothed:
        notes.append(f"The time stamps of {run.name!r} were smoothed.")
    if not present.any():
        notes.append(
            warning(
                f"The stream {run.name!r} runs from {times[0]:.1f} to {times[-1]:.1f} s on the "
                "EEG's clock and never overlaps it. Its clock was probably not synchronised."
            )
        )
    return data, present, notes


def _check(result: xr.Dataset, runs: list[Stream | None], starts: list[float]) -> dict[str, Any]:
    """The recorded samples of one channel around the first and the last event, for the figure."""
    events = schema.events_of(result)
    channel = result["channel"].values[0]
    check: dict[str, Any] = {"channel": channel, "reach": _CHECK_REACH}
    for edge, row, share in (("first", 0, 0.05), ("last", -1, 0.95)):
        if len(events):
            at = float(events["onset"].iloc[row])
            title = f"{edge.capitalize()} event ({events['label'].iloc[row]})"
        else:
            at = float(share * result["time"].values[-1])
            title = "No event"
        check[edge] = {"at": at, "title": title, "times": [], "values": []}

        number = max(int(np.searchsorted(starts, at, "right")) - 1, 0)
        run = runs[number]
        if run is not None and channel in run.channels.index:
            values = run.values[run.channels.index.get_loc(channel)]
            stamps = run.stamps + starts[number]
            near = (np.abs(stamps - at) <= _CHECK_REACH) & np.isfinite(values)
            check[edge] |= {"times": stamps[near].tolist(), "values": values[near].tolist()}
    return check


@stream.account
def account(run: StepRun) -> Account:
    # A stream takes only its clock from the signal.
    return Account(run.sentences(), on_signal=False)


def _eeg_and_name(run: StepRun) -> dict[str, StepRun | str]:
    return {"eeg": next(each for each in run.earlier() if each.stored), "name": run.name}


@stream.figure("Stream", given=_eeg_and_name)
def synchronisation(result: xr.Dataset, name: str, eeg: xr.Dataset | None = None) -> Iterator[Item]:
    from cohort.plot.body import synchronisation_figure

    yield from map(finding, result.attrs.get("notes", ()))
    if eeg is not None:
        yield picture(
            synchronisation_figure(eeg, {name: result}),
            "The stream's own samples should lie on the aligned line at both ends.",
        )
    yield from gaze_pictures(result)
