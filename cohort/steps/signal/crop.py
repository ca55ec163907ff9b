"""Keep the time before and after the experiment out of every analysis."""

from itertools import pairwise

import numpy as np
import xarray as xr
from pydantic import Field

from cohort import limits, schema
from cohort.errors import DataError, suggestion
from cohort.io.events.labels import matching
from cohort.io.settings import Texts
from cohort.parameters import Outline, Parameters
from cohort.steps.framework.definition import step

REASON = "outside the experiment"


class Crop(Parameters):
    start: Texts = ()
    """The experiment begins at the first event with one of these labels. The default is the first
    event of any kind."""
    stop: Texts = ()
    """It ends with the last event with one of these labels. The default is the last event."""
    margin: float = Field(1.0, ge=0, le=limits.MAX_DURATION)
    """Seconds that are kept before the start and after the end."""

    def check(self, outline: Outline) -> Outline:
        _need_markers(list(outline.events), self)
        return outline

    def sentence(self) -> str:
        return (
            f"Data more than {self.margin:g} s before the first or after the last marker of the "
            "experiment were left out."
        )


def _need_markers(labels: list[str], params: Crop) -> None:
    if not labels:
        raise DataError("there are no events to crop by. Leave the step out with skip = true.")
    for key, wanted in (("start", params.start), ("stop", params.stop)):
        if wanted and not matching(labels, wanted).any():
            raise DataError(
                f"{key}: there is no event {wanted[0]!r}. {suggestion(wanted[0], labels)}"
            )


@step(gives="signal", keep=False, foreseen=True)
def crop(signal: xr.Dataset, params: Crop) -> xr.Dataset:
    """Mark what lies outside the experiment as bad, in each joined run.

    No sample is removed, so times stay those of the file. A run without a start marker is kept
    from its beginning, unless the experiment has not begun yet; likewise at the end.
    """
    events, spans = schema.events_of(signal), schema.spans_of(signal)
    labels = list(events["label"])
    _need_markers(list(dict.fromkeys(labels)), params)
    first, last = (
        events[matching(labels, wanted)] if wanted else events
        for wanted in (params.start, params.stop)
    )
    begin, end = first["onset"].min(), last["onset"].max()
    if end < begin:
        raise DataError("the last `stop` event comes before the first `start` event.")
    duration = signal.sizes["time"] / signal.attrs["sfreq"]
    edges = np.unique([0.0, *spans["start"][spans["kind"] == schema.JOIN], duration])
    outside = []
    for low, high in pairwise(edges):
        starts = first["onset"][first["onset"].between(low, high, inclusive="left")]
        stops = last[last["onset"].between(low, high, inclusive="left")]
        if len(starts):  # a stop before the run's first start ends the run before
            stops = stops[stops["onset"] >= starts.min()]
        kept_from = (starts.min() if len(starts) else begin) - params.margin
        kept_to = (
            (stops["onset"] + stops["duration"]).max() if len(stops) else end
        ) + params.margin
        outside += [(low, min(kept_from, high)), (max(kept_to, low), high)]
    bounds = np.array([span for span in outside if span[0] < span[1]]).reshape(-1, 2)
    return schema.add_bad_spans(signal, bounds[:, 0], bounds[:, 1], REASON)
