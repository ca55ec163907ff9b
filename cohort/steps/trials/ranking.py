"""The parameters of a ranking by noise, which epochs and windows of a signal share."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, model_validator

from cohort.errors import DataError, listed
from cohort.io.settings import Texts
from cohort.methods.rejection import epoch_ranking
from cohort.parameters import Outline, Parameters

Weights = tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]
SETTING_OF_MODE = {"share": "share", "number": "n_keep", "outliers": "extra_share"}
"""The parameter that says how much each mode rejects."""


class Ranking(Parameters):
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
    def _consistent(self) -> "Ranking":
        for mode, key in SETTING_OF_MODE.items():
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
        """``smallest`` is how many stay if a number is to be kept and none is given."""
        if self.mode == "share":
            return epoch_ranking.reject_worst(scores, share=self.share)
        if self.mode == "number":
            return epoch_ranking.reject_worst(scores, n_keep=self.n_keep or smallest)
        return epoch_ranking.reject_worst(scores, outliers=True, share=self.extra_share)

    def ranked(self, subject: str) -> str:
        """The sentence on the ranking of ``subject``, which is in the plural."""
        measures = "the mean and SD across channels of their means and SDs over time"
        return f"{subject} were ranked by {measures}, and {self._verdict()}."

    def _verdict(self) -> str:
        if self.mode == "share":
            return f"the worst {100 * self.share:g} % were rejected"
        if self.mode == "number" and self.n_keep:
            return f"the best {self.n_keep} were kept"
        if self.mode == "number":
            return "the best were kept, as many as the smallest condition had"
        rejected = "outliers (iteratively, above 3 SD)"
        if self.extra_share:
            rejected += f" and a further {100 * self.extra_share:g} %"
        return f"{rejected} were rejected"
