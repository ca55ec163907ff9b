"""What the steps that measure Morlet power share: its scale, and the checks of its wavelets."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import model_validator

from cohort.methods.measures import time_frequency as morlet
from cohort.parameters import Outline, Parameters, Window
from cohort.schema import VALID_TIMES
from cohort.steps.analysis.measuring import (
    check_recording,
    in_milliseconds,
    measured_channels,
)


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
        if self.scale:
            return self.scale
        if self.baseline is None:
            return "raw"
        return "db"

    def scale_clause(self) -> str:
        if self.baseline is not None:
            return f" and expressed in dB relative to {in_milliseconds(self.baseline)}"
        if self.scale == "log":
            return " and log-transformed"
        return ""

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
        # Rounded inwards to 10 ms, since users are told to type these into `select`.
        first = np.ceil(100 * (times[0] + edge)) / 100
        last = np.floor(100 * (times[-1] - edge)) / 100
        return {VALID_TIMES: [first, last]}

    def baseline_attrs(self) -> dict[str, list[float]]:
        if not self.baseline:
            return {}
        return {"power_baseline": list(self.baseline)}
