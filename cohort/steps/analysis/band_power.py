"""Morlet power over time in one frequency band."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort.methods.measures import time_frequency as morlet
from cohort.parameters import Outline, Sketch
from cohort.schema import variable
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
    sfreq, times, scale = epochs.attrs["sfreq"], epochs["time"].values, params.chosen_scale
    params.check_times(times, sfreq)
    power = np.full((len(epochs.attrs["conditions"]), *epochs["data"].shape[1:]), np.nan)
    for index, trials in enumerate(trials_by_condition(epochs)):
        if len(trials):
            by_trial = morlet.band_power(trials, sfreq, params.band, params.n_cycles)
            power[index] = by_trial.mean(axis=0)
    data = variable(
        ("condition", "channel", "time"),
        morlet.rescale(power, times, scale, params.baseline),
        power_unit(unit_of(epochs), scale),
        f"power, {params.band[0]:g} to {params.band[1]:g} Hz",
    )
    data.attrs |= params.edge_attrs(times, params.band, params.n_cycles)
    result = by_condition(epochs, data=data).assign_coords(time=epochs["time"].variable)
    return result.assign_attrs(params.baseline_attrs(), sfreq=sfreq, band=list(params.band))


attach_averages(band_power, "Band power")
