"""Morlet power and inter-trial coherence over time, at many frequencies."""

import math

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from cohort.errors import DataError
from cohort.methods.measures import time_frequency as morlet
from cohort.parameters import Grid, Labels, Outline, Sketch
from cohort.schema import time_axis, variable
from cohort.steps.analysis.average_figures import attach_averages
from cohort.steps.analysis.measuring import (
    Cycles,
    Names,
    WaveletBand,
    by_condition,
    measured_channels,
    power_unit,
    sketch_by_condition,
    trials_by_condition,
    unit_of,
    with_channels,
)
from cohort.steps.analysis.power_scale import PowerScale
from cohort.steps.framework.definition import Cost, step


class TimeFrequency(PowerScale):
    band: WaveletBand = (3.0, 30.0)
    """The lowest and highest frequency, in Hz."""
    n_frequencies: int = Field(20, ge=2, le=500)
    """How many log-spaced frequencies cover the band."""
    n_cycles: Cycles | tuple[Cycles, Cycles] = morlet.N_CYCLES
    """Cycles of the wavelets, or two numbers to rise from the lowest frequency to the highest."""
    channels: Names | None = None
    """The default is every EEG channel."""
    decim: int = Field(4, ge=1, le=100_000)
    """Keep one sample of the result in so many, time zero among them."""

    def check(self, outline: Outline) -> Outline:
        return self._check_outline(outline, self.channels, self.band[1])

    def check_times(self, times: NDArray[np.floating], sfreq: float) -> None:
        self._check_wavelets(times, sfreq, *self.wavelets())
        if not self.decimated(times, sfreq).points:
            raise DataError(
                f"decim: one sample in {self.decim} leaves none of the epoch. Lower it."
            )

    def decimated(self, times: NDArray[np.floating], sfreq: float) -> Grid:
        """The times that the result has."""
        first, last = round(times[0] * sfreq), round(times[-1] * sfreq)
        points = range(math.ceil(first / self.decim), last // self.decim + 1)
        return Grid(points, sfreq / self.decim)

    def sketch_result(self, outline: Outline) -> Sketch:
        times = outline.epoch_times
        freqs, n_cycles = self.wavelets()
        labels: dict[str, Labels | None] = {
            "channel": measured_channels(outline, self.channels),
            "frequency": tuple(freqs.tolist()),
            "time": None,
        }
        if times is not None:
            labels["time"] = self.decimated(times, outline.sfreq)
        edges = self.edge_attrs(times, freqs, n_cycles)
        return sketch_by_condition(outline, ["data", "itc"], labels, {"band": self.band, **edges})

    def wavelets(self) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
        """The frequencies, and the cycles at each."""
        fewest, most = np.broadcast_to(self.n_cycles, 2)
        return (
            np.geomspace(*self.band, self.n_frequencies),
            np.geomspace(fewest, most, self.n_frequencies),
        )

    def sentence(self) -> str:
        cycles = " to ".join(f"{n:g}" for n in np.atleast_1d(self.n_cycles))
        return (
            f"Inter-trial coherence and power came from Morlet wavelets of {cycles} cycles "
            f"at {self.n_frequencies} log-spaced frequencies from {self.band[0]:g} to "
            f"{self.band[1]:g} Hz; power was averaged over trials{self.scale_clause()}."
        )


@step(cost=Cost(memory=3, seconds=1.5, disk=0.2), foreseen=True)
def time_frequency(epochs: xr.Dataset, params: TimeFrequency) -> xr.Dataset:
    """Power and inter-trial coherence by frequency and time, for each condition."""
    epochs = with_channels(epochs, params.channels)
    sfreq, times, scale = epochs.attrs["sfreq"], epochs["time"].values, params.chosen_scale
    freqs, n_cycles = params.wavelets()
    params.check_times(times, sfreq)
    samples = np.round(times * sfreq).astype(int)
    kept = samples % params.decim == 0
    powers, coherences = [], []
    for trials in trials_by_condition(epochs):
        power, itc = morlet.average_power(trials, sfreq, freqs, n_cycles)
        powers.append(morlet.rescale(power, times, scale, params.baseline)[..., kept])
        coherences.append(itc[..., kept])
    dims = ("condition", "channel", "frequency", "time")
    data = variable(dims, np.array(powers, np.float32), power_unit(unit_of(epochs), scale), "power")
    data.attrs |= params.edge_attrs(times, freqs, n_cycles)
    coherence = variable(dims, np.array(coherences, np.float32), long_name="inter-trial coherence")
    points, rate = params.decimated(times, sfreq)
    result = by_condition(epochs, data=data, itc=coherence).assign_coords(
        frequency=variable("frequency", freqs, "Hz"), time=time_axis(len(points), rate, points[0])
    )
    return result.assign_attrs(params.baseline_attrs(), sfreq=rate, band=list(params.band))


attach_averages(time_frequency, "Time and frequency")
