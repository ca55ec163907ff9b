"""Heartbeats from an independent component."""

import numpy as np
import xarray as xr
from pydantic import Field

from cohort.errors import DataError
from cohort.parameters import Outline
from cohort.steps.body.beats import PAN_TOMPKINS, BeatDetector, beats_result
from cohort.steps.body.component_courses import DECOMPOSED, activation
from cohort.steps.body.detectors import Trace, detector_account, found_events
from cohort.steps.components.activations import AppliesIca
from cohort.steps.framework.definition import step
from cohort.steps.framework.needs import need_component


class ComponentHeartbeats(BeatDetector, AppliesIca):
    component: int | None = Field(None, ge=0)
    """Counted from 0. By default, the most probable of those labelled heart."""

    def check(self, outline: Outline) -> Outline:
        need_component(outline, self.component)
        return super().check(outline)

    def sentence(self) -> str:
        return self.described("a cardiac component")


@step(gives="events", reads={"signal": DECOMPOSED}, citations=(PAN_TOMPKINS,), foreseen=True)
def component_heartbeats(
    ica: xr.Dataset,
    signal: xr.Dataset,
    params: ComponentHeartbeats,
    components: xr.Dataset | None = None,
) -> xr.Dataset:
    """Find the event `heartbeat` in an independent component."""
    number = params.component
    if number is None:
        number = _most_probable_heart(components)
    trace = Trace(activation(signal, ica, [number])[0], "V")
    return beats_result(signal, f"component {number}", trace, params)


def _most_probable_heart(components: xr.Dataset | None) -> int:
    if components is None or "heart" not in components["label"].values:
        raise DataError(
            "no component is labelled heart. Set `component` for this recording under "
            "[overrides], or use the step heartbeats on an ECG channel."
        )
    probability = components["probability"].sel({"class": "heart"}).values
    is_heart = components["label"].values == "heart"
    return int(np.argmax(probability * is_heart))


component_heartbeats.account(detector_account)
component_heartbeats.figure("Events", for_kind=True)(found_events)
