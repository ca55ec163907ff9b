"""Reject the noisiest windows of a continuous signal."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from cohort import limits, schema
from cohort.errors import DataError
from cohort.methods.rejection import epoch_ranking
from cohort.methods.signal.filters import fir_edges
from cohort.parameters import Outline
from cohort.plot.items import Item
from cohort.steps.components.segment_figures import segments_section
from cohort.steps.framework.accounts import Account
from cohort.steps.framework.definition import Cost, step
from cohort.steps.framework.step_run import StepRun
from cohort.steps.papers import BEMOBIL
from cohort.steps.trials.ranking import SETTING_OF_MODE, Ranking


class RankSegments(Ranking):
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
        return self.described(feeds_an_ica=True)

    def described(self, feeds_an_ica: bool) -> str:
        windows = f"Windows of {self.window:g} s"
        if self.ica_only and feeds_an_ica:
            windows = f"For ICA, windows of {self.window:g} s"
        if self.highpass:
            fir = "zero-phase Hamming-windowed sinc FIR, -6 dB, transition 2 Hz wide"
            windows += f" of a copy high-passed at {self.highpass:g} Hz ({fir})"
        return self.ranked(windows)


@step(
    gives="segments",
    measures=True,
    cost=Cost(memory=1.4, seconds=0.07),
    citations=(BEMOBIL,),
    foreseen=True,
)
def rank_segments(signal: xr.Dataset, params: RankSegments) -> xr.Dataset:
    """Find the noisiest parts of a continuous signal. The segments cover all of it."""
    sfreq = signal.attrs["sfreq"]
    stretches = schema.stretches(signal, (schema.GAP, schema.BAD))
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
    # The rejected ranges and the time between them are the segments.
    edges = np.unique(np.r_[0, ranges.ravel(), signal.sizes["time"]])
    rejected = np.isin(edges[:-1], ranges[:, 0])
    result = xr.Dataset(
        {
            "rejected": schema.variable(
                "segment", rejected, long_name="whether the segment is rejected"
            ),
            "start": schema.variable("segment", edges[:-1] / sfreq, "s", "start of the segment"),
            "stop": schema.variable("segment", edges[1:] / sfreq, "s", "end of the segment"),
            "reason": schema.labels(
                "segment", np.where(rejected, "noise rank", ""), "why the segment is rejected"
            ),
            "noise_score": schema.variable("window", scores, long_name="noise score"),
            "window_start": schema.variable(
                "window", windows.start / sfreq, "s", "start of the window"
            ),
        },
        coords={"segment": np.arange(len(rejected))},
        attrs={"ica_only": params.ica_only},
    )
    percent = 100 * np.diff(ranges).sum() / np.diff(stretches).sum()
    return schema.with_measure(result, "time_rejected_percent", percent, "Time rejected", "%")


@rank_segments.account
def account(run: StepRun) -> Account:
    feeds_an_ica = any(reader.has_run for reader in run.readers("ica"))
    method = run.sentences(lambda params: params.described(feeds_an_ica))
    findings = run.on_average({"{} % of the time was rejected": "time_rejected_percent"})
    return Account(method, findings, topic="ica")


@rank_segments.figure("Rejected segments", given=lambda run: {"mode_is_swept": "mode" in run.swept})
def rejected_segments(
    result: xr.Dataset, params: RankSegments, mode_is_swept: bool
) -> Iterator[Item]:
    settings: dict[str, object] = {"mode": params.mode}
    # An override holds for all variants, and each mode refuses the others' settings.
    if not mode_is_swept:
        key = SETTING_OF_MODE[params.mode]
        settings[key] = getattr(params, key)
    return segments_section(result, settings)
