"""What the steps that give or read a stream share: checks, a choice of channels, the gaze."""

from collections.abc import Iterator, Sequence

import xarray as xr

from cohort import schema
from cohort.errors import DataError, listed
from cohort.parameters import Inputs, Outline, Sketch
from cohort.plot.items import Item, picture


def pick(stream: xr.Dataset, named: Sequence[str], kind: str, setting: str) -> xr.Dataset:
    """The channels that a setting names or, without it, those of a type."""
    names = list(stream["channel"].values)
    if named:
        return stream.isel(channel=schema.find_channels(names, named, setting))
    typed = schema.of_type(stream, kind)
    if not typed.any():
        raise DataError(
            f"there is no {kind} channel among {listed(names, 12)}. Name it with `{setting}`, or "
            "name the step that holds it with `from`."
        )
    return stream.isel(channel=typed)


def need_same_samples(signal: xr.Dataset, stream: xr.Dataset) -> None:
    same_rate = signal.attrs["sfreq"] == stream.attrs["sfreq"]
    if not same_rate or signal.sizes["time"] != stream.sizes["time"]:
        raise DataError(
            f"the signal has {signal.attrs['sfreq']:g} Hz and the stream "
            f"{stream.attrs['sfreq']:g} Hz, or they differ in length. Let the stream step read the "
            "resampled signal, with `from`."
        )


def foresee_same_samples(inputs: Inputs) -> None:
    """``need_same_samples`` for the stand-ins of the inputs `signal` and `stream`."""
    signal, stream = inputs("signal"), inputs("stream")
    if signal is None or stream is None:
        return
    if "sfreq" in signal.attrs and "sfreq" in stream.attrs:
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


def gaze_pictures(stream: xr.Dataset) -> Iterator[Item]:
    from cohort.plot.body import gaze_heat_map_figure, gaze_trail_figure

    if schema.of_type(stream, "eyegaze").sum() >= 2:
        yield picture(gaze_trail_figure(stream), "The path of the gaze.")
        yield picture(gaze_heat_map_figure(stream), "Where the gaze dwelt.")
