"""Canonical correlation analysis: the sources that follow another stream."""

import xarray as xr

from cohort import schema
from cohort.io.settings import Texts
from cohort.methods.components import spatial_filters as methods
from cohort.parameters import Inputs
from cohort.steps.body.stream_data import foresee_same_samples, need_same_samples, pick
from cohort.steps.framework.definition import step
from cohort.steps.papers import BEMOBIL
from cohort.steps.spatial_filters.sources import (
    COST,
    SourceSearch,
    clean_parts,
    patterns,
    sources_result,
    usable_eeg,
)


class Cca(SourceSearch):
    channels: Texts = ()
    """The channels of the stream. By default, all."""

    def check_inputs(self, inputs: Inputs) -> None:
        foresee_same_samples(inputs)

    def sentence(self) -> str:
        other = ", ".join(self.channels) or "the other stream"
        return f"Canonical correlation analysis related the EEG to {other}."


@step(gives="spatial_filters", cost=COST, citations=(BEMOBIL,), foreseen=True)
def cca(signal: xr.Dataset, stream: xr.Dataset, params: Cca) -> xr.Dataset:
    """Find the sources that correlate most with combinations of another stream's channels."""
    need_same_samples(signal, stream)
    eeg = usable_eeg(signal)
    other = stream
    if params.channels:
        other = pick(stream, params.channels, "", "channels")
    found, loadings = methods.cca(
        eeg["data"].values,
        schema.values_of(other),
        clean_parts(signal),
        rank=schema.rank_of(signal),
    )
    result = sources_result(eeg, found, params.n_sources, "canonical correlation")
    names = schema.labels("stream_channel", other["channel"].values)
    loading = schema.variable(
        ("stream_channel", "source"),
        loadings[:, : params.n_sources],
        long_name="loading of the stream's channel",
    )
    return result.assign_coords(stream_channel=names).assign(loading=loading)


cca.figure("Spatial filters", for_kind=True)(patterns)
