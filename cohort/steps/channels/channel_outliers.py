"""Find bad channels by EPOS's three tests."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field, model_validator

from cohort import limits, schema
from cohort.errors import DataError, listed
from cohort.io.settings import Texts
from cohort.methods.rejection import outliers
from cohort.parameters import Band, Outline, Parameters
from cohort.steps.framework.definition import Cost, step
from cohort.steps.framework.needs import need_eeg
from cohort.steps.papers import EPOS

Test = Literal["probability", "kurtosis", "spectrum"]


class ChannelVerdicts(Parameters):
    """What any search for bad channels lets the user overrule."""

    bad: Texts = ()
    """Channels that count as bad whatever the tests say. Usually set under `[overrides]`."""
    good: Texts = ()
    """Channels that count as good whatever the tests say."""

    @model_validator(mode="after")
    def _not_both(self) -> "ChannelVerdicts":
        if both := {name.lower() for name in self.bad} & {name.lower() for name in self.good}:
            raise ValueError(f"{listed(sorted(both))} cannot be both `bad` and `good`.")
        return self

    def check(self, outline: Outline) -> Outline:
        schema.find_channels(outline.named(), self.bad, "bad")
        schema.find_channels(outline.named(), self.good, "good")
        return outline


def channels_to_test(signal: xr.Dataset, verdicts: ChannelVerdicts) -> NDArray[np.bool_]:
    """EEG channels but those that would distort the tests: the known bad, and the reference."""
    if not schema.of_type(signal, "eeg").any():
        raise DataError(
            "there is no EEG channel to test. Find bad channels before a change to current source "
            "density."
        )
    names = list(signal["channel"].values)
    # A channel of zeros that reading did not fault is the reference.
    tested = (signal["channel_fault"].values == "") & signal["data"].values.any(axis=1)
    tested[schema.find_channels(names, verdicts.bad, "bad")] = False
    return tested & schema.of_type(signal, "eeg")


def bad_channel_result(
    signal: xr.Dataset, flags: Mapping[str, NDArray[np.bool_]], verdicts: ChannelVerdicts
) -> xr.Dataset:
    """``bad`` and ``reason`` for every channel, from each test's flags and the user's verdicts."""
    names, eeg = list(signal["channel"].values), schema.of_type(signal, "eeg")
    reasons = [[fault] if fault else [] for fault in np.where(eeg, signal["channel_fault"], "")]
    for test, flagged in flags.items():
        for channel in np.flatnonzero(flagged).tolist():
            reasons[channel].append(test)
    for channel in schema.find_channels(names, verdicts.bad, "bad"):
        reasons[channel].append("marked in the job file")
    bad = np.array([bool(found) for found in reasons])
    for channel in schema.find_channels(names, verdicts.good, "good"):
        bad[channel], reasons[channel] = False, ["kept in the job file"]
    result = xr.Dataset(
        {
            "bad": schema.variable("channel", bad),
            "reason": schema.labels("channel", [", ".join(found) for found in reasons]),
        },
        coords=schema.channel_coords(signal),
    )
    kept = 100 * (1 - bad[eeg].mean())
    result = schema.with_measure(result, "n_bad_channels", bad.sum(), "Bad channels")
    return schema.with_measure(result, "channels_kept_percent", kept, "EEG channels kept", "%")


class ChannelOutliers(ChannelVerdicts):
    threshold: float = Field(3.29, gt=0, le=limits.MAX_Z)
    """The z value beyond which a channel is bad."""
    tests: tuple[Test, ...] = ("probability", "kurtosis", "spectrum")
    """A channel is bad if any of these finds it."""
    frequencies: Band = (1.0, 125.0)
    """The range of the spectrum test, in Hz. It ends at half the sampling rate."""
    second_look: bool = True
    """Repeat the spectrum test once without the channels that it found, which can hide others.
    The EPOS scripts do not."""

    def check(self, outline: Outline) -> Outline:
        need_eeg(outline, 5, "Comparing channels with each other")
        low, high = self.frequencies
        if low >= outline.sfreq / 2 or high > limits.MAX_SFREQ:
            raise DataError(
                f"frequencies = [{low:g}, {high:g}] must start below half the sampling rate, "
                f"{outline.sfreq / 2:g} Hz, and the limit for their end is "
                f"{limits.MAX_SFREQ:,.0f} Hz."
            )
        return super().check(outline)

    def sentence(self) -> str:
        low, high = self.frequencies
        measures = {"probability": "joint probability", "kurtosis": "kurtosis"}
        measures["spectrum"] = f"power at any frequency from {low:g} to at most {high:g} Hz"
        repeated = self.second_look and "spectrum" in self.tests
        addition = " The test of power was repeated without its outliers (an addition to EPOS)."
        return (
            f"Channels were marked as bad if they were outliers among the EEG channels, beyond "
            f"z = {self.threshold:g}, in their {' or '.join(measures[t] for t in self.tests)}."
            f"{addition if repeated else ''}"
        )


@step(
    gives="bad_channels",
    measures=True,
    version=2,
    cost=Cost(memory=2.5),
    citations=(EPOS,),
    foreseen=True,
)
def channel_outliers(signal: xr.Dataset, params: ChannelOutliers) -> xr.Dataset:
    """Find bad channels by their amplitudes' probability and kurtosis, and by their spectrum."""
    tested = channels_to_test(signal, params)
    found = outliers.channel_outliers(
        _without_offsets(signal, tested),
        signal.attrs["sfreq"],
        params.threshold,
        params.frequencies,
        params.second_look,
    )
    flags: dict[str, NDArray[np.bool_]] = {}
    scores = {}
    for test in params.tests:
        flags[test], z = np.zeros_like(tested), np.full(len(tested), np.nan)
        flags[test][tested], z[tested] = found[test].bad, found[test].z
        scores[f"{test}_z"] = schema.variable("channel", z)
    return bad_channel_result(signal, flags, params).assign(scores)


def _without_offsets(signal: xr.Dataset, channels: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The good samples. An amplifier's offset, which changes from run to run, is no fault."""
    good = schema.good_samples(signal)
    data, first = signal["data"].values[np.ix_(channels, good)].astype(float), 0
    for start, stop in schema.stretches(signal):
        piece = data[:, first : first + good[start:stop].sum()]
        if piece.size:
            piece -= piece.mean(axis=1, keepdims=True)
        first += piece.shape[1]
    return data
