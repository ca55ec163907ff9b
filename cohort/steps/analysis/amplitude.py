"""Mean amplitude or band power in a time window, per condition or per trial."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field, model_validator

from cohort.errors import DataError, listed
from cohort.methods.measures import time_frequency as morlet
from cohort.methods.measures.erp import score
from cohort.methods.signal.windows import in_window
from cohort.parameters import Inputs, Outline, Sketch, Window
from cohort.schema import channel_coords, variable
from cohort.steps.analysis.average_figures import attach_averages, where_measured
from cohort.steps.analysis.measuring import (
    Cycles,
    Names,
    WaveletBand,
    by_condition,
    in_milliseconds,
    measured_channels,
    power_unit,
    sketch_by_condition,
    unit_of,
    with_channels,
)
from cohort.steps.analysis.power_scale import PowerScale
from cohort.steps.framework.definition import Input, step
from cohort.steps.framework.step_run import StepRun
from cohort.steps.framework.treatment import treatment_of

Floats = NDArray[np.float64]

_NO_PEAK = 'around_peak: add a step with use = "peak" before this one.'


class Amplitude(PowerScale):
    window: Window | None = None
    """Seconds over which to average, both ends included."""
    around_peak: float | None = Field(None, ge=0)
    """In place of `window`: seconds on either side of the latency that a `peak` step found."""
    channels: Names | dict[str, Names] | None = None
    """The default is every EEG channel. A table such as `{ left = ["C4"], right = ["C3"] }` gives
    each condition its own, which are then pooled."""
    pool: bool = False
    """Average the channels into one value."""
    per_trial: bool = False
    """Give a value for each trial, not for each condition."""
    band: WaveletBand | None = None
    """Measure Morlet power between these frequencies (Hz), not voltage."""
    n_cycles: Cycles = morlet.N_CYCLES
    """Cycles of the wavelets, with `band`."""

    @model_validator(mode="after")
    def _is_one_measure(self) -> Self:
        if (self.window is None) == (self.around_peak is None):
            raise ValueError("give either `window` or `around_peak`")
        if self.band is None and self.chosen_scale != "raw":
            raise ValueError(
                "`baseline` and `scale` are for power and need a `band`; the baseline of voltage "
                "is set in the epochs step"
            )
        return self

    @property
    def pooled(self) -> bool:
        return self.pool or isinstance(self.channels, dict)

    def named_channels(self) -> list[str]:
        if not isinstance(self.channels, dict):
            return list(self.channels or ())
        names: list[str] = []
        for own in self.channels.values():
            names += own
        return list(dict.fromkeys(names))

    def check(self, outline: Outline) -> Outline:
        highest = self.band[1] if self.band else 0
        return self._check_outline(outline, self.named_channels(), highest)

    def check_times(
        self, times: NDArray[np.floating], sfreq: float, window: Sequence[float] | None = None
    ) -> None:
        window = window or self.window
        if self.band:
            self._check_wavelets(times, sfreq, self.band, self.n_cycles)
            morlet.check_wavelets(times, sfreq, self.band, self.n_cycles, window, "window")
        if window:
            in_window(times, window)
        elif self.around_peak and 2 * self.around_peak > times[-1] - times[0] + 2 / sfreq:
            raise DataError(
                f"around_peak: {self.around_peak:g} s on either side is more than the epochs of "
                f"{times[-1] - times[0]:g} s hold. Times are in seconds."
            )

    def check_study(self, recordings: pd.DataFrame, conditions: Sequence[str]) -> None:
        if conditions and isinstance(self.channels, dict) and set(self.channels) != set(conditions):
            raise DataError(f"channels: the table needs an entry for each of {listed(conditions)}.")

    def check_inputs(self, inputs: Inputs) -> None:
        waves, peak = inputs("epochs"), inputs("peak")
        if waves is not None and "epoch" not in waves.dims:
            self.check_averages(waves.coords.get("condition", xr.DataArray([])).values.tolist())
        if peak is not None and "band" in peak.attrs:
            self.check_peak(peak)

    def check_averages(self, conditions: Sequence[str]) -> None:
        """Refuse what an ERP of these conditions cannot give."""
        for key, is_set in (("per_trial", self.per_trial), ("band", self.band)):
            if is_set:
                raise DataError(
                    f'`{key}` needs single trials, which an ERP lacks. Set from = "epochs", or '
                    f"remove `{key}`."
                )
        if isinstance(self.channels, dict) and set(conditions) - set(self.channels):
            raise DataError(f"channels: the table needs an entry for each of {listed(conditions)}.")

    def check_peak(self, peak: xr.Dataset) -> None:
        if (peak.attrs.get("band") is None) != (self.band is None):
            raise DataError(
                "around_peak: of the peak and this measure, one is of band power and the other of "
                'voltage. Set `band` alike, or name another peak: from = ["epochs", "its name"].'
            )

    def rate_attrs(self, sfreq: float) -> dict[str, float]:
        """Raw and log power grow with the rate, and this keeps cohort views from mixing rates."""
        if self.band and self.chosen_scale != "db":
            return {"sfreq": sfreq}
        return {}

    def sketch_result(self, outline: Outline) -> Sketch:
        channels = measured_channels(outline, self.named_channels())
        labels = {}
        if not self.pooled:
            labels["channel"] = channels
        attrs = self.rate_attrs(outline.sfreq)
        if self.per_trial:
            return Sketch({"data": ("epoch", *labels)}, labels, attrs, complete=True)
        variables = ["data", "sme", "odd", "even"]
        if outline.sketch and "condition" in outline.sketch.labels:  # an ERP
            variables = ["data"]
        return sketch_by_condition(outline, variables, labels, attrs)

    def sentence(self) -> str:
        what = "amplitude"
        if self.band:
            low, high = self.band
            what = f"power ({low:g} to {high:g} Hz, Morlet wavelets of {self.n_cycles:g} cycles)"
        each = "recording and condition"
        if self.per_trial:
            each = "trial"
        return (
            f"Mean {what} {self._when()} was measured at {self._where()} for each {each}"
            f"{self.scale_clause()}."
        )

    def _when(self) -> str:
        if self.window:
            return f"from {in_milliseconds(self.window)}"
        return f"within {1000 * (self.around_peak or 0):g} ms of the peak"

    def _where(self) -> str:
        if isinstance(self.channels, dict):
            parts = [f"{', '.join(own)} for {name}" for name, own in self.channels.items()]
            where = " and ".join(parts)
        else:
            where = ", ".join(self.named_channels()) or "every EEG channel"
        if self.pool:
            where += " (pooled)"
        return where


def _needs_peak(params: Amplitude) -> bool:
    return params.around_peak is not None


@step(
    reads={
        "epochs": Input(("epochs",), otherwise=("erp",)),
        "peak": Input(("peak",), when=_needs_peak, if_missing=_NO_PEAK),
    },
    foreseen=True,
)
def amplitude(epochs: xr.Dataset, params: Amplitude, peak: xr.Dataset | None = None) -> xr.Dataset:
    """Mean voltage or band power in a fixed window or around a peak, with its measurement error.

    An ERP can be measured too. It gives the same voltage, but nothing that needs single trials.
    """
    if "epoch" not in epochs.dims:
        return _of_averages(epochs, params, peak)
    conditions = epochs.attrs["conditions"]
    epochs = with_channels(epochs, params.named_channels())
    windows = _windows(params, conditions, peak)
    scale, unit, what = params.chosen_scale, unit_of(epochs), "mean amplitude"
    if params.band:
        unit, what = power_unit(unit, scale), "mean power"

    channel_dims, channel_coordinates = _channel_axis(epochs, params)
    shape = [epochs.sizes[dim] for dim in ("epoch", *channel_dims)]
    means, baselines = np.full(shape, np.nan), np.ones(shape)
    groups = [epochs["condition"].values == name for name in conditions]
    for name, trials in zip(conditions, groups, strict=True):
        if trials.any() and np.isfinite(windows[name]).all():
            own = epochs.isel(epoch=trials)
            means[trials], baselines[trials] = _window_means(own, name, windows[name], params)

    rate = params.rate_attrs(epochs.attrs["sfreq"])
    if params.per_trial:
        for trials in filter(np.any, groups):
            # One baseline for a condition's trials: a single trial's is too noisy to divide by.
            means[trials] = morlet.scaled(means[trials], scale, baselines[trials].mean(axis=0))
        data = variable(("epoch", *channel_dims), means, unit, what)
        data.attrs |= rate
        coords = {
            str(name): coord.variable
            for name, coord in epochs.coords.items()
            if coord.dims == ("epoch",)
        }
        attrs = treatment_of(epochs) | params.baseline_attrs()
        return xr.Dataset({"data": data}, coords | channel_coordinates, attrs)

    scores = [score(means[trials], scale, baselines[trials]) for trials in groups]
    dims = ("condition", *channel_dims)
    data = variable(dims, [own.value for own in scores], unit, what)
    data.attrs |= rate
    result = by_condition(
        epochs,
        data=data,
        sme=variable(dims, [own.sme for own in scores], unit, "standardised measurement error"),
        odd=variable(dims, [own.odd for own in scores], unit, f"{what} of the odd trials"),
        even=variable(dims, [own.even for own in scores], unit, f"{what} of the even trials"),
    )
    return result.assign_attrs(params.baseline_attrs())


def _of_averages(erp: xr.Dataset, params: Amplitude, peak: xr.Dataset | None) -> xr.Dataset:
    conditions = list(erp["condition"].values)
    params.check_averages(conditions)
    erp = with_channels(erp, params.named_channels())
    windows = _windows(params, conditions, peak)
    channel_dims, channel_coordinates = _channel_axis(erp, params)
    dims = ("condition", *channel_dims)
    means = np.full([erp.sizes[dim] for dim in dims], np.nan)
    for row, name in enumerate(conditions):
        if np.isfinite(windows[name]).all():
            means[[row]], _ = _window_means(erp.isel(condition=[row]), name, windows[name], params)
    variables = {
        "data": variable(dims, means, unit_of(erp), "mean amplitude"),
        "n_trials": erp["n_trials"].variable,
    }
    coords = {"condition": erp["condition"].variable, **channel_coordinates}
    return xr.Dataset(variables, coords, treatment_of(erp))


def _channel_axis(
    waves: xr.Dataset, params: Amplitude
) -> tuple[tuple[str, ...], dict[str, xr.Variable]]:
    """The result's channel dimension and its coordinates. Pooled channels leave neither."""
    if params.pooled:
        return (), {}
    return ("channel",), channel_coords(waves)


def _windows(
    params: Amplitude, conditions: Sequence[str], peak: xr.Dataset | None
) -> dict[str, Sequence[float]]:
    """Each condition's window; NaN for one whose peak was not found."""
    if params.window is not None:
        return dict.fromkeys(conditions, params.window)
    if peak is None:
        raise DataError(_NO_PEAK)
    if not peak["found"].any():
        raise DataError(
            f"around_peak: the grand average has {peak['note'].values.flat[0]}. Change the peak "
            "step's window or polarity, or measure in a fixed `window`."
        )
    params.check_peak(peak)
    latency = peak["latency"]
    if latency.size > 1 or (latency.ndim and latency["condition"].item() in conditions):
        latencies = latency.reindex(condition=list(conditions)).values
    else:  # one for all: that of their mean, or of a difference wave
        latencies = np.full(len(conditions), latency.item())
    pairs = zip(conditions, latencies, strict=True)
    return {name: (at - params.around_peak, at + params.around_peak) for name, at in pairs}


def _window_means(
    epochs: xr.Dataset, condition: str, window: Sequence[float], params: Amplitude
) -> tuple[Floats, Floats]:
    """Each trial's or average's mean in the window, and in the baseline (1 without one)."""
    if isinstance(params.channels, dict):
        epochs = with_channels(epochs, params.channels[condition])
    times, values, sfreq = epochs["time"].values, epochs["data"].values, epochs.attrs["sfreq"]
    params.check_times(times, sfreq, window)
    if params.band:
        values = morlet.band_power(values, sfreq, params.band, params.n_cycles)
    axes = (1, 2) if params.pooled else 2
    means = values[..., in_window(times, window)].mean(axis=axes, dtype=np.float64)
    if params.baseline is None:
        return means, np.ones_like(means)
    return means, values[..., in_window(times, params.baseline, "baseline")].mean(axis=axes)


def _unless_per_trial(run: StepRun) -> dict[str, Any] | None:
    """Single trials cannot be averaged over subjects."""
    if run.table().get("per_trial"):
        return None
    return where_measured(run)


attach_averages(amplitude, "Scores", given=_unless_per_trial)
