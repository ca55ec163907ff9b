"""Morlet power over time: in one band, or at many frequencies."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from cohort.errors import DataError
from cohort.methods.measures import time_frequency as morlet
from cohort.parameters import Grid, Outline, Parameters, Sketch, Window
from cohort.schema import VALID_TIMES, time_axis, variable
from cohort.steps.analysis.common import (
    Cycles,
    Names,
    WaveletBand,
    by_condition,
    check_recording,
    in_milliseconds,
    measured_channels,
    power_unit,
    sketch_by_condition,
    trials_by_condition,
    unit_of,
    with_channels,
)
from cohort.steps.framework.definition import Cost, step


class PowerScale(Parameters):
    baseline: Window | None = None
    """Seconds whose mean power is 0 dB. End it early enough that the wavelet misses the event."""
    scale: morlet.Scale | None = None
    """Power as it is, as log10, or in dB. The default is "db" with a `baseline`, else "raw"."""

    @model_validator(mode="after")
    def _baseline_goes_with_decibels(self) -> Self:
        if (self.chosen_scale == "db") != (self.baseline is not None):
            raise ValueError('scale = "db" needs a `baseline`, and the other scales take none')
        return self

    @property
    def chosen_scale(self) -> morlet.Scale:
        return self.scale or ("raw" if self.baseline is None else "db")

    def scale_clause(self) -> str:
        if self.baseline is not None:
            return f" and expressed in dB relative to {in_milliseconds(self.baseline)}"
        return " and log-transformed" if self.scale == "log" else ""

    def check_times(self, times: NDArray[np.floating], sfreq: float) -> None:
        """Refuse epochs that cannot give this measure. Called before the run too, where known."""
        raise NotImplementedError

    def _check_wavelets(
        self, times: NDArray[np.floating], sfreq: float, freqs: ArrayLike, n_cycles: ArrayLike
    ) -> None:
        morlet.check_wavelets(times, sfreq, freqs, n_cycles)
        morlet.check_wavelets(times, sfreq, freqs, n_cycles, self.baseline)

    def _check_outline(
        self, outline: Outline, channels: Sequence[str] | None, highest: float
    ) -> Outline:
        check_recording(outline, None, highest)
        measured_channels(outline, channels)
        if (times := outline.epoch_times) is not None:
            self.check_times(times, outline.sfreq)
        return outline

    def edge_attrs(
        self, times: NDArray[np.floating] | None, freqs: ArrayLike, n_cycles: ArrayLike
    ) -> dict[str, list[float]]:
        """For power in dB, the times at which the epoch's ends do not pull it below zero."""
        if times is None or not self.baseline:
            return {}
        edge = morlet.edge_seconds(freqs, n_cycles)
        first, last = np.ceil(100 * (times[0] + edge)), np.floor(100 * (times[-1] - edge))
        return {VALID_TIMES: [first / 100, last / 100]}

    def baseline_attrs(self) -> dict[str, list[float]]:
        return {"power_baseline": list(self.baseline)} if self.baseline else {}


class BandPower(PowerScale):
    band: WaveletBand
    """The lowest and highest frequency, in Hz."""
    n_cycles: Cycles = morlet.N_CYCLES
    """Cycles of the wavelets. More are sharper in frequency and more blurred in time."""
    channels: Names | None = None
    """The default is every EEG channel."""

    def check(self, outline: Outline) -> Outline:
        return self._check_outline(outline, self.channels, self.band[1])

    def check_times(self, times: NDArray[np.floating], sfreq: float) -> None:
        self._check_wavelets(times, sfreq, self.band, self.n_cycles)

    def sketch_result(self, outline: Outline) -> Sketch:
        labels = {"channel": measured_channels(outline, self.channels), "time": outline.epoch_grid}
        edges = self.edge_attrs(outline.epoch_times, self.band, self.n_cycles)
        return sketch_by_condition(outline, ["data"], labels, {"band": self.band, **edges})

    def sentence(self) -> str:
        return (
            f"Power from {self.band[0]:g} to {self.band[1]:g} Hz was computed with Morlet wavelets "
            f"of {self.n_cycles:g} cycles, averaged over frequencies and trials"
            f"{self.scale_clause()}."
        )


@step(cost=Cost(memory=3, seconds=0.5), foreseen=True)
def band_power(epochs: xr.Dataset, params: BandPower) -> xr.Dataset:
    """Power in one frequency band over time, averaged over each condition's trials."""
    epochs = with_channels(epochs, params.channels)
    sfreq, scale = epochs.attrs["sfreq"], params.chosen_scale
    params.check_times(epochs["time"].values, sfreq)
    power = np.full((len(epochs.attrs["conditions"]), *epochs["data"].shape[1:]), np.nan)
    for index, trials in enumerate(trials_by_condition(epochs)):
        if len(trials):
            power[index] = morlet.band_power(trials, sfreq, params.band, params.n_cycles).mean(0)
    data = variable(
        ("condition", "channel", "time"),
        morlet.rescale(power, epochs["time"].values, scale, params.baseline),
        power_unit(unit_of(epochs), scale),
        f"power, {params.band[0]:g} to {params.band[1]:g} Hz",
    )
    data.attrs |= params.edge_attrs(epochs["time"].values, params.band, params.n_cycles)
    result = by_condition(epochs, data=data).assign_coords(time=epochs["time"].variable)
    return result.assign_attrs(params.baseline_attrs(), sfreq=sfreq, band=list(params.band))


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
        return Grid(range(-(-first // self.decim), last // self.decim + 1), sfreq / self.decim)

    def sketch_result(self, outline: Outline) -> Sketch:
        times, (freqs, n_cycles) = outline.epoch_times, self.wavelets()
        labels = {
            "channel": measured_channels(outline, self.channels),
            "frequency": tuple(freqs.tolist()),
            "time": None if times is None else self.decimated(times, outline.sfreq),
        }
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
    result = by_condition(
        epochs,
        data=data,
        itc=variable(dims, np.array(coherences, np.float32), long_name="inter-trial coherence"),
    )
    points, rate = params.decimated(times, sfreq)
    return result.assign_coords(
        frequency=variable("frequency", freqs, "Hz"), time=time_axis(len(points), rate, points[0])
    ).assign_attrs(params.baseline_attrs(), sfreq=rate, band=list(params.band))
