"""Reject the noisiest epochs, or the noisiest windows of a continuous signal."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, model_validator

from cohort import limits, schema
from cohort.errors import DataError, listed
from cohort.io.settings import Texts
from cohort.methods.rejection import epoch_ranking
from cohort.methods.signal.filters import fir_edges
from cohort.parameters import Outline, Parameters, Sketch
from cohort.steps.framework.definition import Cost, step
from cohort.steps.papers import BEMOBIL
from cohort.steps.trials.epochs import KEPT

Weights = tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]
_MODE_OF = {"share": "share", "n_keep": "number", "extra_share": "outliers"}
_MEASURES = "the mean and SD across channels of their means and SDs over time"


class _Ranking(Parameters):
    mode: Literal["share", "number", "outliers"] = "share"
    """Reject a fixed share, keep a fixed number, or reject scores above mean + 3 SD until none is
    left. The last may leave conditions unbalanced."""
    share: float = Field(0.1, ge=0, lt=1)
    """The share to reject, in the mode `"share"`."""
    n_keep: int | None = Field(None, ge=1)
    """How many stay, in the mode `"number"`. For epochs this counts within each condition, and
    the default is the size of the smallest."""
    extra_share: float = Field(0.0, ge=0, lt=1)
    """A share to reject beyond the outliers, in the mode `"outliers"`."""
    weights: Weights = (1.0, 1.0, 1.0, 1.0)
    """Of the four measures across channels: mean of absolute means, SD of means, mean of SDs, SD
    of SDs."""
    types: Texts = ("eeg", "csd")
    """The channel types that are scored."""

    @model_validator(mode="after")
    def _consistent(self) -> "_Ranking":
        for key, mode in _MODE_OF.items():
            if self.mode != mode and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f'`{key}` has no effect unless mode = "{mode}".')
        if not any(self.weights):
            raise ValueError("at least one of the `weights` must be above 0.")
        return self

    def scored(self, types: Sequence[str] | NDArray[Any]) -> NDArray[np.bool_]:
        """Which of the channels with these types count."""
        rows = np.isin(types, self.types)
        if not rows.any():
            present = listed(sorted(set(types)))
            raise DataError(f"types: there are only {present} channels. Name one of these.")
        return rows

    def check(self, outline: Outline) -> Outline:
        self.scored(list(outline.types))
        return outline

    def rejected(self, scores: NDArray[np.float64], smallest: int) -> NDArray[np.bool_]:
        rule: dict[str, dict[str, Any]] = {
            "share": {"share": self.share},
            "number": {"n_keep": self.n_keep or smallest},
            "outliers": {"outliers": True, "share": self.extra_share},
        }
        return epoch_ranking.reject_worst(scores, **rule[self.mode])

    def verdict(self) -> str:
        extra = f" and a further {100 * self.extra_share:g} %" if self.extra_share else ""
        return {
            "share": f"the worst {100 * self.share:g} % were rejected",
            "number": f"the best {self.n_keep} were kept"
            if self.n_keep
            else "the best were kept, as many as the smallest condition had",
            "outliers": f"outliers (iteratively, above 3 SD){extra} were rejected",
        }[self.mode]


class RankEpochs(_Ranking):
    def check(self, outline: Outline) -> Outline:
        for name, count in outline.conditions.items():
            if count and self.n_keep and self.n_keep > count:
                raise DataError(
                    f"condition {name!r}: n_keep is {self.n_keep}, but there are only {count} "
                    "epochs. Keep fewer, or reject a share."
                )
        return super().check(outline)

    def sketch_result(self, outline: Outline) -> Sketch | None:
        if outline.sketch is None or outline.sketch.variables is None:
            return None
        variables = {**outline.sketch.variables, "noise_score": ("cue",)}
        return replace(outline.sketch, variables=variables)

    def sentence(self) -> str:
        return f"Within each condition, epochs were ranked by {_MEASURES}, and {self.verdict()}."


@step(
    gives="epochs",
    measures=True,
    cost=Cost(memory=1.6, seconds=0.02, disk=0.7),
    citations=(BEMOBIL,),
    selects=True,
    foreseen=True,
)
def rank_epochs(epochs: xr.Dataset, params: RankEpochs) -> xr.Dataset:
    """Reject the noisiest epochs of each condition, so that the conditions keep their balance."""
    data, conditions = epochs["data"].values, epochs["condition"].values
    # Channels that reading found unusable hold NaN.
    rows = params.scored(epochs["channel_type"].values) & np.isfinite(data).all(axis=(0, 2))
    members = {name: np.flatnonzero(conditions == name) for name in dict.fromkeys(conditions)}
    smallest = min(map(len, members.values()), default=0)
    scores, rejected = np.zeros(len(data)), np.zeros(len(data), dtype=bool)
    for name, own in members.items():
        try:
            features = epoch_ranking.epoch_features(data[np.ix_(own, rows)])
            scores[own] = epoch_ranking.noise_scores(features, params.weights)
            rejected[own] = params.rejected(scores[own], smallest)
        except DataError as error:
            raise DataError(f"condition {name!r}: {error}") from None

    cues, outcome = epochs["epoch"].values, epochs["outcome"].values.copy()
    outcome[cues[rejected]] = "outlier: noise rank"
    by_cue = np.full(len(outcome), np.nan)
    by_cue[cues] = scores
    result = epochs.isel(epoch=~rejected).assign(
        outcome=epochs["outcome"].variable.copy(data=outcome),
        noise_score=schema.variable("cue", by_cue),
    )
    for name, count, long_name in (
        ("n_epochs", (outcome == KEPT).sum(), "Epochs kept"),
        ("n_epochs_dropped", (outcome != KEPT).sum(), "Epochs dropped"),
        ("n_epochs_rejected", rejected.sum(), "Epochs rejected as outliers"),
    ):
        result = schema.with_measure(result, name, count, long_name)
    return result


class RankSegments(_Ranking):
    share: float = Field(0.07, ge=0, lt=1)
    """The share of the windows to reject, in the mode `"share"`. With the margins, 0.07 takes
    about a tenth of the samples."""
    window: float = Field(0.5, gt=0)
    """Seconds in each window."""
    overlap: float = Field(0.125, ge=0)
    """Seconds that a window shares with the next."""
    margin: float = Field(0.0625, ge=0, le=limits.MAX_DURATION)
    """Seconds that are rejected on each side of a rejected window."""
    highpass: float = Field(10.0, ge=0)
    """The -6 dB point in Hz of the copy that is scored; 0 for none. 10 ignores eye movements."""
    ica_only: bool = True
    """Keep the rejected time only from ICA. Otherwise `remove_components` also marks it as bad,
    and every epoch that touches it is dropped."""

    @model_validator(mode="after")
    def _complete(self) -> "RankSegments":
        if self.overlap >= self.window:
            raise ValueError("`overlap` must be shorter than `window`.")
        if self.mode == "number" and self.n_keep is None:
            raise ValueError('mode = "number" needs `n_keep`.')
        return self

    def check(self, outline: Outline) -> Outline:
        fir_edges(outline.sfreq, self.highpass or None)
        if outline.longest_stretch < self.window:
            raise DataError(f"No window of {self.window:g} s fits. Set a shorter `window`.")
        stride = round(self.window * outline.sfreq) - round(self.overlap * outline.sfreq)
        # Each piece may end in a window of its own, so allow for twice those in an unbroken one.
        most = 2 * outline.n_samples // max(stride, 1)
        if self.mode == "number" and (self.n_keep or 0) > most:
            raise DataError(
                f"n_keep is {self.n_keep}, but {outline.duration:.4g} s hold only about "
                f"{most // 2} windows. Keep fewer, or reject a share."
            )
        return super().check(outline)

    def sentence(self) -> str:
        fir = "zero-phase Hamming-windowed sinc FIR, -6 dB, transition 2 Hz wide"
        copy = f" of a copy high-passed at {self.highpass:g} Hz ({fir})" if self.highpass else ""
        return (
            f"{'For ICA, windows' if self.ica_only else 'Windows'} of {self.window:g} s{copy} were "
            f"ranked by {_MEASURES}, and {self.verdict()}."
        )


@step(
    gives="segments",
    measures=True,
    cost=Cost(memory=1.4, seconds=0.07),
    citations=(BEMOBIL,),
    foreseen=True,
)
def rank_segments(signal: xr.Dataset, params: RankSegments) -> xr.Dataset:
    """Find the noisiest parts of a continuous signal. The segments cover all of it."""
    sfreq, stretches = signal.attrs["sfreq"], schema.stretches(signal, (schema.GAP, schema.BAD))
    rows = params.scored(signal["channel_type"].values) & (signal["channel_fault"].values == "")
    data = signal["data"].values[rows]
    windows = epoch_ranking.window_features(
        data, sfreq, stretches, params.window, params.overlap, params.highpass or None
    )
    scores = epoch_ranking.noise_scores(windows.features, params.weights)
    worst = params.rejected(scores, len(scores))
    ranges = epoch_ranking.covered_ranges(
        windows.start[worst], windows.length, round(params.margin * sfreq), stretches
    )
    edges = np.unique(np.r_[0, ranges.ravel(), signal.sizes["time"]])
    rejected = np.isin(edges[:-1], ranges[:, 0])
    result = xr.Dataset(
        {
            "rejected": schema.variable("segment", rejected),
            "start": schema.variable("segment", edges[:-1] / sfreq, "s"),
            "stop": schema.variable("segment", edges[1:] / sfreq, "s"),
            "reason": schema.labels("segment", np.where(rejected, "noise rank", "")),
            "noise_score": schema.variable("window", scores),
            "window_start": schema.variable("window", windows.start / sfreq, "s"),
        },
        coords={"segment": np.arange(len(rejected))},
        attrs={"ica_only": params.ica_only},
    )
    percent = 100 * np.diff(ranges).sum() / np.diff(stretches).sum()
    return schema.with_measure(result, "time_rejected_percent", percent, "Time rejected", "%")
