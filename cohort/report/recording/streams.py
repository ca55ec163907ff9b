"""Streams from the body, and the events found in them."""

from collections.abc import Iterator

import xarray as xr

from cohort import schema
from cohort.plot import body
from cohort.plot.items import Item, finding, left_out, picture

_MOST_BODIES = 4


def synchronisation(stream: xr.Dataset, eeg: xr.Dataset | None, name: str) -> Iterator[Item]:
    yield from map(finding, stream.attrs.get("notes", ()))
    if eeg is not None:
        yield picture(
            body.synchronisation_figure(eeg, {name: stream}),
            "The stream's own samples should lie on the aligned line at both ends.",
        )
    yield from gaze(stream)


def gaze(stream: xr.Dataset) -> Iterator[Item]:
    if schema.of_type(stream, "eyegaze").sum() >= 2:
        yield picture(body.gaze_trail_figure(stream), "The path of the gaze.")
        yield picture(body.gaze_heat_map_figure(stream), "Where the gaze dwelt.")


def motion(moved: xr.Dataset) -> Iterator[Item]:
    tracked = moved["channel_body"].values[moved["channel_quantity"].values == "position"]
    bodies = list(dict.fromkeys(tracked))
    yield from left_out(len(bodies), _MOST_BODIES, "bodies")
    for name in bodies[:_MOST_BODIES]:
        yield picture(body.trajectory_figure(moved, name), f"The movement of {name}.")


def events(found: xr.Dataset) -> Iterator[Item]:
    counts = schema.events_of(found)["label"].value_counts()
    listed = ", ".join(f"{label} ({count})" for label, count in counts.items())
    yield finding(f"Events: {listed or 'none'}.")
    yield from map(finding, found.attrs.get("notes", ()))
    if "searched" in found:
        yield picture(body.detector_figure(found), "What the detector searched, and what it found.")
