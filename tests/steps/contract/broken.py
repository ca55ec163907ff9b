"""Steps that each break one clause of the contract, and one that keeps them all."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cohort import DataError, Parameters, schema, step


class Level(Parameters):
    def sentence(self):
        return "The level of each channel was measured."


class Demanding(Parameters):
    threshold: float


def _levels(signal, samples):
    values = schema.values_of(signal)[:, samples].std(axis=1)
    level = schema.variable("channel", values, "V", "level")
    return xr.Dataset({"level": level}, schema.channel_coords(signal))


def _good_levels(signal):
    return _levels(signal, schema.good_samples(signal))


@step
def sound(signal, params: Level):
    if signal.sizes["time"] < 5 * signal.attrs["sfreq"]:
        raise DataError("a level needs 5 s.")
    return _good_levels(signal)


@sound.figure("Levels")
def draw_levels(result):
    return result["level"].to_pandas().plot(ax=Figure().subplots()).figure


@step
def draws_what_it_lacks(signal):
    return _good_levels(signal)


@draws_what_it_lacks.figure("Levels")
def draw_loudness(result):
    return draw_levels(result["loudness"])


@step
def never_draws(signal):
    return _good_levels(signal)


never_draws.figure("Levels", given=lambda run: None)(draw_levels)


@step
def changes_its_input(signal):
    signal["data"].values[0] = 0
    return _good_levels(signal)


@step
def unseeded(signal):
    return _good_levels(signal) * np.random.default_rng().random()


@step
def undescribed(signal):
    return xr.Dataset({"level": ("channel", _good_levels(signal)["level"].values)})


@step
def holds_mixed_objects(signal):
    return xr.Dataset({"remark": schema.labels("remark_number", ["text", None])})


@step
def pools_all_channels(signal):
    levels = _good_levels(signal)
    return levels / levels.mean()


@step
def uses_all_samples(signal):
    return _levels(signal, slice(None))


@step
def uses_rejected_segments(signal, segments):
    return _good_levels(signal)


@step
def counts_cues(epochs):
    return xr.Dataset({"n_trials": schema.variable((), epochs.sizes["cue"])})


@step
def takes_the_thousandth_sample(signal):
    return _levels(signal, [0, 1000])


@step
def takes_the_third_trial(epochs):
    return epochs.isel(epoch=[2])


@step
def takes_the_second_channel(signal):
    return _good_levels(signal).isel(channel=[1])


@step(group=True)
def takes_the_second_subject(erp):
    return erp[["n_trials"]].isel(recording=1, drop=True)


@step
def needs_a_threshold(signal, params: Demanding):
    return _good_levels(signal)


@step
def needs_weather(weather):
    return weather
