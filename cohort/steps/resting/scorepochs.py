"""Cut a signal into epochs of equal length, score them and select the best."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field, model_validator

from cohort import limits
from cohort.errors import DataError, listed
from cohort.methods.signal.windows import window_starts, within
from cohort.parameters import Band, Grid, Outline, Parameters, Sketch
from cohort.plot.items import Item, finding, picture
from cohort.plot.style import BLUE, GREY, axis_label, panels, pinned
from cohort.schema import (
    BAD,
    GAP,
    channel_coords,
    find_channels,
    labels,
    stretches,
    variable,
    with_measure,
    with_warning,
)
from cohort.steps.analysis.measuring import Names, power_unit, unit_of
from cohort.steps.framework.accounts import Account
from cohort.steps.framework.context import Context
from cohort.steps.framework.definition import Cost, step
from cohort.steps.framework.step_run import StepRun
from cohort.steps.framework.treatment import treatment_of
from cohort.steps.papers import SCOREPOCHS

Floats = NDArray[np.float64]

_BRAIN_TYPES = ("eeg", "csd", "mag", "grad")
_EPOCHS_AT_ONCE = 16
_MOST_FREQUENCIES = 5000
_MOST_ONSETS = 30

Frequency = Annotated[float, Field(gt=0, le=limits.MAX_SFREQ / 2)]


class Scorepochs(Parameters):
    length: float = Field(5.0, gt=0, le=limits.MAX_DURATION)
    """Seconds in an epoch."""
    overlap: float = Field(0.0, ge=0, lt=1)
    """The share of an epoch that it has in common with the next."""
    frequencies: Annotated[tuple[Frequency, ...], Field(min_length=2)] = (1.0, 30.0)
    """Where spectra are compared, in Hz. Two numbers are the lowest and the highest, with steps of
    1 Hz between them; more are taken exactly as listed."""
    smooth: int = Field(3, ge=1)
    """Points in the moving mean over frequencies. 1 is none."""
    demean: bool = False
    """Remove each epoch's mean first. Unfiltered data from a DC amplifier need it."""
    n_selected: int = Field(4, ge=1)
    """How many of the best epochs to select."""
    band: Band = (8.0, 13.0)
    """The band of the power and of the phase lag index, in Hz, both ends included."""
    phase_lag: bool = True
    """Whether to compute the phase lag index."""
    channel_type: Literal["eeg", "csd", "mag", "grad"] | None = None
    """The sensors to score. The default is the first of these types that the recording has."""
    channels: Names | None = None
    """Names of the channels to score, in place of `channel_type`."""

    @model_validator(mode="after")
    def _frequencies_fit_together(self) -> Self:
        grid = self.grid
        if len(grid) < 3 or (np.diff(grid) <= 0).any():
            raise ValueError("`frequencies` must rise, and give three frequencies or more")
        if len(grid) > _MOST_FREQUENCIES:
            raise ValueError(
                f"`frequencies` gives {len(grid):,} frequencies, and the limit is "
                f"{_MOST_FREQUENCIES:,}"
            )
        if self.smooth > len(grid):
            raise ValueError(f"`smooth` cannot exceed the number of frequencies, {len(grid)}")
        low, high = self.band
        if not grid[0] <= low < high <= grid[-1] or not within(grid, self.band).any():
            raise ValueError(
                f"`band` must be a range within `frequencies`, {grid[0]:g} to {grid[-1]:g} Hz, "
                "that holds at least one of them"
            )
        if self.channels and self.channel_type:
            raise ValueError("give either `channels` or `channel_type`")
        return self

    @property
    def grid(self) -> Floats:
        if len(self.frequencies) > 2:
            return np.array(self.frequencies)
        return np.arange(self.frequencies[0], self.frequencies[1] + 1e-9)

    def picks(self, names: Sequence[str], types: Sequence[str]) -> list[int]:
        if self.channels:
            return list(dict.fromkeys(find_channels(names, self.channels, "channels")))
        wanted: Sequence[str] = _BRAIN_TYPES
        if self.channel_type:
            wanted = [self.channel_type]
        for kind in wanted:
            if kind in types:
                return [index for index, own in enumerate(types) if own == kind]
        raise DataError(
            f"There are no channels of the type {listed(wanted)}. Name those to score with "
            "`channels`."
        )

    def length_and_hop(self, sfreq: float) -> tuple[int, int]:
        """Samples in an epoch, and from one epoch's start to the next."""
        length = round(self.length * sfreq)
        return length, max(1, round(length * (1 - self.overlap)))

    def scoring(self) -> dict[str, Any]:
        """The settings that two results must share if their scores are to be compared."""
        return self.model_dump(mode="json", include={"length", "overlap", "frequencies", "smooth"})

    def require(self, n_epochs: int) -> None:
        if n_epochs < (needed := max(2, self.n_selected)):
            raise DataError(
                f"The usable signal gives {n_epochs} epochs of {self.length:g} s, and {needed} are "
                "needed. Lower `length` or `n_selected`."
            )

    def check(self, outline: Outline) -> Outline:
        from cohort.methods.measures.scorepochs import check_epochs

        n_channels = len(self.picks(outline.channels, outline.types))
        length, hop = self.length_and_hop(outline.sfreq)
        n_epochs = 0
        if length <= round(outline.longest_stretch * outline.sfreq):
            n_epochs = (outline.n_samples - length) // hop + 1
        self.require(n_epochs)
        if self.grid[-1] > outline.sfreq / 2:
            raise DataError(
                f"frequencies: {self.grid[-1]:g} Hz cannot be measured at a sampling rate of "
                f"{outline.sfreq:g} Hz. Stay at or below {outline.sfreq / 2:g} Hz."
            )
        if self.phase_lag and self.band[1] >= outline.sfreq / 2:
            raise DataError(
                f"band: the phase lag index needs a band below {outline.sfreq / 2:g} Hz. Lower it, "
                "or set phase_lag = false."
            )
        check_epochs((n_epochs, n_channels, length), outline.sfreq, self.grid, self.smooth)
        n_values = n_epochs * n_channels * len(self.grid)
        if self.phase_lag:
            n_values += n_epochs * n_channels**2
        if n_values > limits.MAX_VALUES:
            raise DataError(
                f"{n_epochs:,} epochs give {n_values:,} values, and the limit is "
                f"{limits.MAX_VALUES:,}. Lower `overlap`, or raise `length`."
            )
        return outline

    def sketch_result(self, outline: Outline) -> Sketch:
        names = ["score", "rank", "selected", "relative_power", "absolute_power"]
        variables: dict[str, tuple[str, ...]] = dict.fromkeys(names, ("epoch",))
        for name in ("relative_power_by_channel", "absolute_power_by_channel"):
            variables[name] = ("epoch", "channel")
        if self.phase_lag:
            variables |= {"pli": ("epoch",), "pli_by_pair": ("epoch", "channel", "other_channel")}
        channels = tuple(outline.channels[i] for i in self.picks(outline.channels, outline.types))
        length, hop = self.length_and_hop(outline.sfreq)
        # Bad spans may leave fewer epochs, but never more.
        epochs = Grid(range((outline.n_samples - length) // hop + 1), 1)
        labels = {"epoch": epochs, "channel": channels, "other_channel": channels}
        return Sketch(variables, labels, {"n_selected": self.n_selected, "scoring": self.scoring()})

    def sentence(self) -> str:
        return f"{self._on_scoring()} {self._on_measures()}"

    def _on_scoring(self) -> str:
        epochs = f"Epochs of {self.length:g} s"
        if self.overlap:
            epochs += f" overlapping by {100 * self.overlap:g} %"
        spectra = f"{self.grid[0]:g} to {self.grid[-1]:g} Hz"
        if self.smooth > 1:
            spectra += f", smoothed over {self.smooth} points"
        return (
            f"{epochs} were scored by the mean Spearman correlation of their Welch spectra "
            f"({spectra}) with those of all epochs (Scorepochs), and the best {self.n_selected} "
            "were selected."
        )

    def _on_measures(self) -> str:
        band = f"from {self.band[0]:g} to {self.band[1]:g} Hz"
        if not self.phase_lag:
            return f"Power was measured {band}."
        return (
            f"Power and the phase lag index were measured {band}, the latter after a fourth-order "
            "Butterworth band-pass in both directions."
        )


@step(
    gives="scores", measures=True, cost=Cost(1.3, 0.2, 0.1), citations=(SCOREPOCHS,), foreseen=True
)
def scorepochs(signal: xr.Dataset, params: Scorepochs, context: Context) -> xr.Dataset:
    """Score resting-state epochs by how typical their spectra are, and measure each of them."""
    from cohort.methods.measures import scorepochs as method

    picks = params.picks(list(signal["channel"].values), list(signal["channel_type"].values))
    picks = [index for index in picks if not signal["channel_fault"].values[index]]
    if not picks:
        raise DataError("Every channel to be scored was found unusable when the file was read.")
    signal, sfreq = signal.isel(channel=picks), signal.attrs["sfreq"]
    starts = window_starts(stretches(signal, (GAP, BAD)), *params.length_and_hop(sfreq))
    params.require(len(starts))

    spectra, offset_share, phase_lag = _measure(signal, starts, params)
    scores = method.score_spectra(spectra)
    ranks = method.rank_epochs(scores)
    absolute, relative = method.band_power(spectra, params.grid, params.band)
    unit, band = power_unit(unit_of(signal), "raw"), "{:g} to {:g} Hz".format(*params.band)
    by_channel = ("epoch", "channel")
    variables = {
        "score": variable("epoch", scores, long_name="mean correlation with all epochs' spectra"),
        "rank": variable("epoch", ranks, long_name="1 is the best score"),
        "selected": variable(
            "epoch", ranks <= params.n_selected, long_name="whether the epoch is among the best"
        ),
        "relative_power": variable("epoch", _mean(relative), "1", f"relative power, {band}"),
        "absolute_power": variable("epoch", _mean(absolute), unit, f"power, {band}"),
        "relative_power_by_channel": variable(by_channel, relative, "1", f"relative power, {band}"),
        "absolute_power_by_channel": variable(by_channel, absolute, unit, f"power, {band}"),
    }
    coords = channel_coords(signal) | {
        "epoch": variable("epoch", np.arange(len(starts))),
        "epoch_onset": variable("epoch", np.divide(starts, sfreq), "s"),
    }
    if params.phase_lag:
        first, second = np.triu_indices(len(picks), 1)
        pairs = np.full((len(starts), len(picks), len(picks)), np.nan, np.float32)
        pairs[:, first, second] = pairs[:, second, first] = phase_lag
        about = "1", f"phase lag index, {band}"
        variables["pli"] = variable("epoch", _mean(phase_lag), *about)
        variables["pli_by_pair"] = variable((*by_channel, "other_channel"), pairs, *about)
        coords["other_channel"] = labels("other_channel", signal["channel"].values)

    attrs = {"n_selected": params.n_selected, "scoring": params.scoring(), **treatment_of(signal)}
    result = xr.Dataset(variables, coords, attrs)
    if offset_share > 0.5:
        text = (
            f"Constant offsets make up {offset_share:.0%} of the power, which distorts scores and "
            "band power. Set demean = true for the scores, or filter the signal first."
        )
        context.log(f"warning: {text}")
        result = with_warning(result, text)
    for name, value, meaning in (
        ("mean_score", scores.mean(), "Mean Scorepochs score"),
        ("n_scored_epochs", len(scores), "Epochs scored"),
        ("offset_share", offset_share, "Share of the scored power that is due to constant offsets"),
    ):
        result = with_measure(result, name, value, meaning)
    return result


def _measure(
    signal: xr.Dataset, starts: Sequence[int], params: Scorepochs
) -> tuple[Floats, float, Floats]:
    """Spectra, the offsets' share in a typical one, and the phase lag index (epoch, pair)."""
    from cohort.methods.measures.phase_lag import phase_lag_index
    from cohort.methods.measures.scorepochs import epoch_spectra

    values, sfreq = signal["data"].values, signal.attrs["sfreq"]
    length = round(params.length * sfreq)
    settings = (sfreq, params.grid, params.smooth)
    spectra, without_offsets, phase_lag = [], [], []
    for first in range(0, len(starts), _EPOCHS_AT_ONCE):
        block = starts[first : first + _EPOCHS_AT_ONCE]
        epochs = np.stack([values[:, start : start + length] for start in block])
        demeaned = epoch_spectra(epochs, *settings, demean=True)
        without_offsets.append(demeaned)
        if params.demean:
            spectra.append(demeaned)
        else:
            spectra.append(epoch_spectra(epochs, *settings))
        if params.phase_lag:
            phase_lag.append(phase_lag_index(epochs, sfreq, params.band))
    used = np.concatenate(spectra)
    share = _offset_share(used, np.concatenate(without_offsets))
    return used, share, np.concatenate(phase_lag or [np.empty(0)])


def _offset_share(spectra: Floats, without_offsets: Floats) -> float:
    """The median, over epochs and channels that are not flat, of the power that demeaning takes."""
    total, genuine = spectra.sum(axis=2), without_offsets.sum(axis=2)
    if not total.any():
        return 0.0
    share = 1 - np.median(genuine[total > 0] / total[total > 0])
    return max(float(share), 0.0)


def _mean(values: Floats) -> Floats:
    """Over the second axis, without the flat channels."""
    count = np.isfinite(values).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(count, count, np.nan)


@scorepochs.account
def account(run: StepRun) -> Account:
    clauses = {"{} epochs were scored": "n_scored_epochs", "the mean score was {}": "mean_score"}
    return Account(run.sentences(), run.on_average(clauses), topic="trials")


@scorepochs.figure("Epoch scores")
def scores_section(scored: xr.Dataset) -> Iterator[Item]:
    onsets, chosen = scored["epoch_onset"].values, scored["selected"].values
    starts = ", ".join(f"{onset:g}" for onset in onsets[chosen][:_MOST_ONSETS])
    starting = f"starting at {starts} s"
    if chosen.sum() > _MOST_ONSETS:
        starting = f"the first {_MOST_ONSETS} {starting}"
    yield finding(f"{chosen.sum()} of {len(chosen)} epochs were selected, {starting}.")
    yield from map(finding, scored.attrs.get("notes", ()))

    figure, [[score, power]] = panels(1, 2, 2.5)
    for ax, name in ((score, "score"), (power, "relative_power")):
        values = scored[name].values
        ax.plot(onsets, values, ".-", color=GREY, linewidth=0.6)
        ax.plot(onsets[chosen], values[chosen], "o", color=BLUE, label="selected")
        ax.set_xlabel("Start of the epoch (s)")
    score.set_ylabel("Score")
    score.legend(frameon=True)
    power.set_ylabel(axis_label(scored["relative_power"].attrs["long_name"], ""))
    yield picture(pinned(figure), "Each epoch's score, and its power.")
