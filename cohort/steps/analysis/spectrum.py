"""Welch spectra of epochs or of a continuous signal."""

from typing import Literal

import numpy as np
import xarray as xr

from cohort.errors import DataError, listed
from cohort.methods.measures import time_frequency
from cohort.methods.signal.windows import in_window
from cohort.notes import warning
from cohort.parameters import Band, Grid, Outline, Parameters, Sketch
from cohort.schema import BAD, GAP, channel_coords, stretches, variable
from cohort.steps.analysis.average_figures import attach_averages
from cohort.steps.analysis.measuring import (
    Names,
    Positive,
    by_condition,
    check_recording,
    measured_channels,
    power_unit,
    sketch_by_condition,
    trials_by_condition,
    unit_of,
    with_channels,
)
from cohort.steps.framework.definition import step
from cohort.steps.framework.needs import with_note
from cohort.steps.framework.treatment import treatment_of


class Spectrum(Parameters):
    band: Band = (1.0, 45.0)
    """The lowest and highest frequency to keep, in Hz."""
    resolution: Positive = 1.0
    """Hz between frequencies. Each window lasts 1 / `resolution` seconds."""
    scale: Literal["raw", "log"] = "raw"
    """Power per Hz as it is, or as log10."""
    channels: Names | None = None
    """The default is every EEG channel."""

    def check(self, outline: Outline) -> Outline:
        check_recording(outline, None, self.band[1])
        measured_channels(outline, self.channels)
        longest, what = round(outline.longest_stretch * outline.sfreq), "longest unbroken piece"
        if outline.epoch is not None:
            longest, what = len(outline.epoch), "epoch"
        if outline.sfreq / self.resolution > longest + 0.5:
            raise DataError(
                f"resolution: {self.resolution:g} Hz needs windows of {1 / self.resolution:g} s, "
                f"and the {what} lasts {longest / outline.sfreq:.4g} s. Raise `resolution`."
            )
        self.frequencies(outline.sfreq)
        if outline.averaged and not outline.conditions and len(outline.events) > 1:
            text = (
                f"The spectrum pools the file's averages ({listed(outline.events, 5)}). For one "
                "per condition, name them under [conditions], and put before it [steps.epochs] "
                'and [steps.erp] with use = "averages".'
            )
            return with_note(outline, warning(text))
        return outline

    def n_fft(self, sfreq: float) -> int:
        return max(2, round(sfreq / self.resolution))

    def frequencies(self, sfreq: float) -> Grid:
        """Those that are kept."""
        n_fft = self.n_fft(sfreq)
        every = Grid(range(n_fft // 2 + 1), n_fft / sfreq)
        kept = np.flatnonzero(in_window(every.values, self.band, "band", "Hz"))
        return Grid(range(kept[0], kept[-1] + 1), every.per_unit)

    def sketch_result(self, outline: Outline) -> Sketch | None:
        labels = {
            "channel": measured_channels(outline, self.channels),
            "frequency": self.frequencies(outline.sfreq),
        }
        if outline.sketch is None:  # a user's step, which may have made epochs or a signal
            return None
        if outline.conditions:
            return sketch_by_condition(outline, ["data"], labels)
        return Sketch({"data": tuple(labels)}, labels, complete=True)

    def sentence(self) -> str:
        text = (
            "Power spectra were estimated by Welch's method with half-overlapping Hann windows of "
            f"{1 / self.resolution:.3g} s"
        )
        if self.scale == "log":
            text += " and log-transformed"
        return f"{text}."


@step(reads={"recorded": ("epochs", "signal")}, foreseen=True)
def spectrum(recorded: xr.Dataset, params: Spectrum) -> xr.Dataset:
    """The power spectrum of each condition's epochs, or of a signal outside its bad spans."""
    recorded = with_channels(recorded, params.channels)
    sfreq, values = recorded.attrs["sfreq"], recorded["data"].values
    n_fft = params.n_fft(sfreq)
    kept = np.array(params.frequencies(sfreq).points)

    def density(segments: list[np.ndarray] | np.ndarray) -> np.ndarray:
        power = time_frequency.spectrum(segments, sfreq, n_fft)[1]
        if "channel_fault" in recorded.coords:
            power[recorded["channel_fault"].values != ""] = np.nan  # filler, not a measurement
        return time_frequency.scaled(power[:, kept], params.scale)

    about = power_unit(unit_of(recorded), params.scale, "/Hz"), "power spectral density"
    if "condition" in recorded.coords:
        missing = np.full((recorded.sizes["channel"], len(kept)), np.nan)
        spectra = []
        for trials in trials_by_condition(recorded):
            if len(trials):
                spectra.append(density(trials))
            else:
                spectra.append(missing)
        data = variable(("condition", "channel", "frequency"), spectra, *about)
        result = by_condition(recorded, data=data)
    else:
        if "epoch" in recorded.dims:
            segments = list(values)
        else:
            segments = [values[:, start:stop] for start, stop in stretches(recorded, (GAP, BAD))]
        data = variable(("channel", "frequency"), density(segments), *about)
        result = xr.Dataset({"data": data}, channel_coords(recorded), treatment_of(recorded))
    return result.assign_coords(frequency=variable("frequency", kept * sfreq / n_fft, "Hz"))


attach_averages(spectrum, "Spectra")
