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
_MODE_OF = {"share": "share", "n_keep": "number", "extra_share": "outliers"}
MEASURES = "the mean and SD across channels of their means and SDs over time"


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
