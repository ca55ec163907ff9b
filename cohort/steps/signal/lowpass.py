"""Remove high frequencies."""

import xarray as xr

from cohort.parameters import Outline
from cohort.steps.framework.definition import Cost, step
from cohort.steps.signal.filtering import (
    FILTER_CITATION,
    OneEdge,
    checked_outline,
    filter_sentence,
    filtered,
)


class Lowpass(OneEdge):
    def check(self, outline: Outline) -> Outline:
        return checked_outline(outline, None, self.cutoff, self.order)

    def sentence(self) -> str:
        return filter_sentence(None, self.cutoff)


@step(
    gives="signal",
    keep=False,
    cost=Cost(memory=2.0, seconds=0.05),
    citations=(FILTER_CITATION,),
    foreseen=True,
)
def lowpass(signal: xr.Dataset, params: Lowpass) -> xr.Dataset:
    """Remove high frequencies with a zero-phase FIR filter."""
    return filtered(signal, None, params.cutoff, params.order)
