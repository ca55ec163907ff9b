"""The ERP's signal-to-noise ratio (Klug & Gramann 2021)."""

import numpy as np
import xarray as xr

from cohort import schema
from cohort.errors import DataError
from cohort.methods.measures.erp import signal_to_noise
from cohort.methods.signal.windows import in_window
from cohort.notes import warning
from cohort.parameters import Outline, Parameters, Sketch, Window
from cohort.steps.framework.accounts import Account
from cohort.steps.framework.context import Context
from cohort.steps.framework.definition import Cost, step
from cohort.steps.framework.needs import with_note
from cohort.steps.framework.step_run import StepRun
from cohort.steps.papers import ICA_SETTINGS

_PZ = np.array([0.0, -0.045, 0.127])  # in the head frame, metres
_USUAL_WINDOW = (0.25, 0.45)
_USUAL_NOISE_SECONDS = 0.5


class ErpSnr(Parameters):
    channel: str | None = None
    """Where the ratio for `quality` is taken. The default is Pz, or the channel nearest to it."""
    window: Window = _USUAL_WINDOW
    """The seconds whose mean amplitude is the signal. If the epochs lack them, the ratio is NaN."""
    noise: Window | None = None
    """The seconds whose SD is the noise. The default is the last 0.5 s before the event, or as
    much of that as the epochs have."""

    def check(self, outline: Outline) -> Outline:
        if self.channel:
            schema.find_channels(outline.channels, [self.channel], "channel")
        # A preset brings the usual window to any epochs, but one that the job names is meant.
        for key, window in (("window", self.window), ("noise", self.noise)):
            if outline.epoch_times is not None and window and window != _USUAL_WINDOW:
                try:
                    in_window(outline.epoch_times, window, key)
                except DataError as error:
                    outline = with_note(outline, warning(f"No signal-to-noise ratio. {error}"))
        return outline

    def sketch_result(self, outline: Outline) -> Sketch:
        dims = ("condition", "channel")
        if outline.sketch is None:
            return Sketch({"snr": dims}, dict.fromkeys(dims))
        return Sketch({"snr": dims}, {dim: outline.sketch.labels.get(dim) for dim in dims})


@step(measures=True, cost=Cost(memory=0.1, seconds=0.001), citations=(ICA_SETTINGS,), foreseen=True)
def erp_snr(erp: xr.Dataset, params: ErpSnr, context: Context) -> xr.Dataset:
    """Divide the ERP's mean amplitude by the SD of its baseline. `quality` pools the conditions."""
    times, counts = erp["time"].values, erp["n_trials"].values
    averages, filled = erp["data"].values, counts > 0
    # Weighted by their trials, the conditions give the average of all trials.
    weights = counts[filled] / max(counts.sum(), 1)
    pooled = np.tensordot(weights, averages[filled], axes=1)
    noise = params.noise or (max(times[0], -_USUAL_NOISE_SECONDS), 0.0)
    waves = np.concatenate([averages, pooled[None]])
    try:
        ratios = signal_to_noise(waves, times, params.window, noise)
    except DataError as error:
        # A preset runs this on any epochs, which need not reach the windows.
        context.log(f"note: no signal-to-noise ratio. {error}")
        ratios = np.full(waves.shape[:2], np.nan)
    by_condition, of_pooled = ratios[:-1], ratios[-1]
    channel, value = None, np.nan
    row = _row_of(erp, params.channel)
    if row is not None:
        channel, value = erp["channel"].values[row], of_pooled[row]
    result = xr.Dataset(
        {
            "snr": schema.variable(
                ("condition", "channel"), by_condition, long_name="signal-to-noise ratio"
            )
        },
        coords={"condition": erp["condition"].variable, **schema.channel_coords(erp)},
        attrs={"channel": channel},
    )
    return schema.with_measure(result, "erp_snr", value, "Signal-to-noise ratio of the ERP")


def _row_of(erp: xr.Dataset, channel: str | None) -> int | None:
    names = list(erp["channel"].values)
    if channel or "pz" in map(str.lower, names):
        return schema.find_channels(names, [channel or "Pz"], "channel")[0]
    distance = np.linalg.norm(schema.positions_of(erp) - _PZ, axis=1)
    distance[~schema.of_type(erp, "eeg", "csd")] = np.nan
    if np.isnan(distance).all():
        return None
    return int(np.nanargmin(distance))


@erp_snr.account
def account(run: StepRun) -> Account:
    """A measure of quality is no part of the methods."""
    return Account([])
