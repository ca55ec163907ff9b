"""Find bad channels by BeMoBIL's repeated RANSAC."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from cohort import limits, schema
from cohort.citations import Citation
from cohort.errors import DataError, listed
from cohort.methods.rejection.ransac import longest_flat, noisiness, ransac_bad_channels
from cohort.methods.signal.windows import usual_length
from cohort.parameters import Outline
from cohort.steps.channels.channel_outliers import (
    ChannelVerdicts,
    bad_channel_result,
    channels_to_test,
)
from cohort.steps.framework.context import Context
from cohort.steps.framework.definition import Cost, step
from cohort.steps.framework.needs import need_eeg, need_positions
from cohort.steps.papers import BEMOBIL

_BIGDELY_SHAMLO_2015 = Citation(
    "10.3389/fninf.2015.00016",
    author="Bigdely-Shamlo, N.; Mullen, T.; Kothe, C.; Su, K.-M.; Robbins, K. A.",
    year=2015,
    title="The PREP pipeline: standardized preprocessing for large-scale EEG analysis",
    journal="Frontiers in Neuroinformatics",
    volume="9",
    pages="16",
)


_FEWEST_CHANNELS = 16  # before any is found unusable


class Ransac(ChannelVerdicts):
    min_correlation: float = Field(0.8, gt=0, lt=1)
    """A channel is broken in a window if it correlates less than this with its prediction. 0.75
    is lax and 0.85 strict."""
    max_broken: float = Field(0.3, ge=0, lt=1)
    """A repetition finds a channel bad if it is broken in more than this share of the windows."""
    n_repetitions: int = Field(10, ge=1, le=1000)
    """Repetitions, each with random subsets of its own."""
    vote: float = Field(0.5, ge=0, lt=1)
    """A channel is bad if more than this share of the repetitions find so."""
    max_share: float = Field(0.2, gt=0, le=1)
    """RANSAC marks at most this share of the tested channels, the worst first."""
    window: float = Field(5.0, ge=0.2, le=limits.MAX_DURATION)
    """Seconds in each window. It is shortened if the signal comes in shorter pieces."""
    n_subsets: int = Field(50, ge=3, le=1000)
    """Random subsets in each repetition."""
    subset_share: float = Field(0.25, gt=0, lt=0.5)
    """The share of the channels in each subset."""
    max_flat: float | None = Field(None, gt=0, le=limits.MAX_DURATION)
    """Also mark channels that stay constant for longer than this, in seconds."""
    max_noise_z: float | None = Field(None, gt=0, le=limits.MAX_Z)
    """Also mark channels whose ratio of activity above and below 47.5 Hz exceeds this robust z."""

    def check(self, outline: Outline) -> Outline:
        need_eeg(outline, _FEWEST_CHANNELS, "RANSAC")
        need_positions(outline, "RANSAC")
        if self.max_noise_z and outline.sfreq <= 100:
            raise DataError(
                f"max_noise_z needs a sampling rate above 100 Hz, not {outline.sfreq:g} Hz."
            )
        return super().check(outline)

    def sentence(self) -> str:
        text = (
            f"Each EEG channel was predicted by RANSAC from {self.n_subsets} random subsets of "
            f"{100 * self.subset_share:g} % of the channels, in a copy filtered from 0.5 to "
            f"at most 47.5 Hz. A channel was bad if, in more than {100 * self.vote:g} % of "
            f"{self.n_repetitions} independent runs, it correlated below {self.min_correlation:g} "
            f"with its prediction in more than {100 * self.max_broken:g} % of the windows of "
            f"{self.window:g} s; at most {100 * self.max_share:g} % of the channels were so marked."
        )
        if self.max_flat:
            text += f" Channels constant for over {self.max_flat:g} s were bad too."
        if self.max_noise_z:
            text += f" High-frequency noise above z = {self.max_noise_z:g} also made a channel bad."
        return text


@step(
    gives="bad_channels",
    measures=True,
    cost=Cost(memory=2.6, seconds=0.7),
    citations=(_BIGDELY_SHAMLO_2015, BEMOBIL),
    foreseen=True,
)
def ransac(signal: xr.Dataset, params: Ransac, seed: int, context: Context) -> xr.Dataset:
    """Find channels that the others cannot predict, by a vote of repeated RANSAC runs."""
    sfreq, values = signal.attrs["sfreq"], signal["data"].values
    stretches = schema.stretches(signal, (schema.GAP, schema.BAD))
    if not stretches:
        raise DataError("the whole recording is marked as bad. Review its annotations.")
    tested = channels_to_test(signal, params)
    data = values[tested]
    settings = params.model_dump(exclude={"bad", "good", "max_flat", "max_noise_z"})
    settings["window"] = min(params.window, usual_length(stretches) / sfreq)
    found = ransac_bad_channels(
        data, sfreq, schema.positions_of(signal)[tested], stretches=stretches, seed=seed, **settings
    )

    def for_all(own: NDArray[Any]) -> NDArray[Any]:
        blank = False if own.dtype == bool else np.nan
        spread = np.full((*own.shape[:-1], len(tested)), blank, dtype=own.dtype)
        spread[..., tested] = own
        return spread

    flags = {"unpredictable": for_all(found.bad)}
    evidence = {
        "votes": ("channel", found.votes, "Share of the repetitions that found it bad"),
        "over_cap": ("channel", found.over_cap, "Voted bad, but spared by max_share"),
        "broken": (("repetition", "channel"), found.broken, "Share of the windows broken"),
        "correlation": (
            ("window", "channel"),
            found.correlation.astype(np.float32),
            "Correlation with the prediction",
        ),
    }
    if params.max_flat:
        flags["flat"] = for_all(longest_flat(data, stretches) > params.max_flat * sfreq)
    if params.max_noise_z:
        z = noisiness(data, sfreq, stretches)
        flags["noisy"] = for_all(z > params.max_noise_z)
        evidence["noise_z"] = ("channel", z, "High-frequency noise")
    spared = signal["channel"].values[tested][found.over_cap]

    result = bad_channel_result(signal, flags, params)
    settled = {name.lower() for name in params.good}
    settled |= {name.lower() for name in result["channel"].values[result["bad"].values]}
    if kept := [name for name in spared if name.lower() not in settled]:
        text = (
            f"RANSAC found {listed(kept)} bad too, but they are kept because max_share is reached. "
            "Raise `max_share`, name them in `bad` or `good`, or leave the recording out."
        )
        context.log(f"warning: {text}")
        result = schema.with_warning(result, text)
    for name, (dims, own, long_name) in evidence.items():
        result[name] = schema.variable(dims, for_all(own), long_name=long_name)
    result["window_start"] = schema.variable("window", found.window_start / sfreq, "s")
    return schema.with_measure(
        result, "n_channels_over_cap", len(spared), "Bad channels kept because of the cap"
    )
