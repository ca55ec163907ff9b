"""Bridge the blinks in an eye tracker's channels."""

import numpy as np
import xarray as xr

from cohort import schema
from cohort.errors import DataError
from cohort.methods.body.blinks import interpolate_blinks
from cohort.parameters import Outline, Parameters, Sketch
from cohort.steps.body.stream_data import gaze_pictures, need_same_samples, stream_sketch
from cohort.steps.framework.accounts import Account
from cohort.steps.framework.definition import step
from cohort.steps.framework.step_run import StepRun
from cohort.steps.papers import BEMOBIL


class CleanGaze(Parameters):
    def sketch_result(self, outline: Outline) -> Sketch:
        return stream_sketch(outline)

    def sentence(self) -> str:
        return "The eye tracker's channels were interpolated (PCHIP) across blinks."


@step(gives="stream", reads={"blinks": "events"}, citations=(BEMOBIL,), foreseen=True)
def clean_gaze(stream: xr.Dataset, blinks: xr.Dataset, params: CleanGaze) -> xr.Dataset:
    """Interpolate an eye tracker's channels wherever `pupil_blinks` found the eye closed."""
    if "closed" not in blinks:
        raise DataError("`from` must name the eye tracker's stream and a pupil_blinks step.")
    need_same_samples(blinks, stream)
    data = interpolate_blinks(
        stream["data"].values, blinks["closed"].values, schema.stretches(stream)
    )
    return schema.with_data(stream, data.astype(np.float32))


@clean_gaze.account
def account(run: StepRun) -> Account:
    detector = run.source("blinks")
    if detector and detector.stored and not _found_any_closure(detector):
        return Account([], idle=True)
    return Account(run.sentences())


def _found_any_closure(detector: StepRun) -> bool:
    if np.nansum(detector.results.sizes("event")):
        return True
    # A closure that is too short or too long for a blink is no event, but is bridged too.
    return any(np.nansum(closed) for _, closed in detector.results.arrays("closed"))


clean_gaze.figure("Gaze")(gaze_pictures)
