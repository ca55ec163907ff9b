"""Source power comodulation: the sources whose band power follows a target."""

import numpy as np
import xarray as xr
from pydantic import Field

from cohort import schema
from cohort.citations import Citation
from cohort.errors import DataError
from cohort.io.settings import Texts
from cohort.methods.components import spatial_filters as methods
from cohort.methods.signal.filters import fir_edges
from cohort.parameters import Band, Inputs, Outline
from cohort.steps.body.stream_data import foresee_same_samples, need_same_samples, pick
from cohort.steps.framework.definition import step
from cohort.steps.spatial_filters.sources import (
    COST,
    SourceSearch,
    clean_parts,
    patterns,
    sources_result,
    usable_eeg,
)

_DAHNE_2014 = Citation(
    "10.1016/j.neuroimage.2013.07.079",
    author="Dähne, S.; Meinecke, F. C.; Haufe, S.; Höhne, J.; Tangermann, M.; Müller, K.-R.;"
    " Nikulin, V. V.",
    year=2014,
    title="SPoC: a novel framework for relating the amplitude of neuronal oscillations to "
    "behaviorally relevant parameters",
    journal="NeuroImage",
    volume="86",
    pages="111-122",
)


class Spoc(SourceSearch):
    band: Band
    """The frequencies whose power should follow the target, in Hz."""
    target: Texts = Field(min_length=1)
    """A channel of the stream. Of several, such as three velocities, the norm is taken."""
    window: float = Field(1.0, gt=0)
    """Power and target are averaged over windows of this many seconds."""

    def check(self, outline: Outline) -> Outline:
        fir_edges(outline.sfreq, *self.band)
        if not 1.5 / outline.sfreq <= self.window <= outline.longest_stretch:
            raise DataError(
                f"window: {self.window:g} s must hold two samples or more, and fit into the "
                f"{outline.longest_stretch:g} s of the recording's longest piece."
            )
        return super().check(outline)

    def check_inputs(self, inputs: Inputs) -> None:
        foresee_same_samples(inputs)

    def sentence(self) -> str:
        return (
            f"Source power comodulation found the sources whose power at {self.band[0]:g} to "
            f"{self.band[1]:g} Hz, in windows of {self.window:g} s, covaried most with "
            f"{' and '.join(self.target)}."
        )


@step(gives="spatial_filters", version=2, cost=COST, citations=(_DAHNE_2014,), foreseen=True)
def spoc(signal: xr.Dataset, stream: xr.Dataset, params: Spoc) -> xr.Dataset:
    """Find the sources whose band power follows a channel of another stream."""
    need_same_samples(signal, stream)
    eeg = usable_eeg(signal)
    values = schema.values_of(pick(stream, params.target, "", "target"))
    # One channel keeps its sign, which a norm would lose.
    target = values[0] if len(values) == 1 else np.linalg.norm(values, axis=0)
    found = methods.spoc(
        eeg["data"].values,
        target,
        eeg.attrs["sfreq"],
        params.band,
        clean_parts(signal),
        window=params.window,
        rank=schema.rank_of(signal),
    )
    return sources_result(eeg, found, params.n_sources, "correlation of band power with the target")


spoc.figure("Spatial filters", for_kind=True)(patterns)
