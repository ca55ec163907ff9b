"""Remove high frequencies."""

import xarray as xr

from cohort.parameters import Outline
from cohort.steps.framework.accounts import Account
from cohort.steps.framework.definition import Cost, step
from cohort.steps.framework.step_run import StepRun
from cohort.steps.signal.filter_designs import designs_of, with_designs
from cohort.steps.signal.filtering import (
    FILTER_CITATION,
    OneEdge,
    checked_outline,
    filter_sentence,
    filtered,
)
from cohort.steps.signal.side_copy import subject_of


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


@lowpass.account
def account(run: StepRun) -> Account:
    subject = subject_of(run)
    sentences = run.sentences(lambda params: filter_sentence(None, params.cutoff, subject))
    method = with_designs(sentences, designs_of(run, "lowpass"))
    return Account(method, change="low-pass filtering")
