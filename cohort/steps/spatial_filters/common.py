"""SSD, SPoC and CCA, and where their patterns come from."""

import numpy as np
import xarray as xr
from pydantic import Field

from cohort import schema
from cohort.citations import Citation
from cohort.errors import DataError
from cohort.io.settings import Texts
from cohort.methods.components import spatial_filters as methods
from cohort.methods.signal.filters import fir_edges
from cohort.parameters import Band, Inputs, Outline, Parameters
from cohort.steps.body.common import (
    foresee_same_samples,
    need_below_nyquist,
    need_same_samples,
    pick,
)
from cohort.steps.components.activations import AppliesIca, need_reference_of
from cohort.steps.framework.definition import Cost, step
from cohort.steps.framework.needs import need_eeg
from cohort.steps.papers import BEMOBIL

_NIKULIN_2011 = Citation(
    "10.1016/j.neuroimage.2011.01.057",
    author="Nikulin, V. V.; Nolte, G.; Curio, G.",
    year=2011,
    title="A novel method for reliable and fast extraction of neuronal EEG/MEG oscillations"
    " on the basis of spatio-spectral decomposition",
    journal="NeuroImage",
    volume="55",
    number="4",
    pages="1528-1535",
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


_COST = Cost(memory=7.0, seconds=0.3, disk=0.2)
_INHERITED = ("sfreq", "montage", "fiducials", "reference")


class _SpatialFilters(Parameters):
    n_sources: int = Field(5, ge=1)
    """How many of the best sources are kept, at most."""

    def check(self, outline: Outline) -> Outline:
        need_eeg(outline, 2, "A spatial filter")
        return outline


def _eeg(signal: xr.Dataset) -> xr.Dataset:
    return signal.isel(
        channel=schema.of_type(signal, "eeg") & (signal["channel_fault"].values == "")
    )


def _clean_parts(signal: xr.Dataset) -> list[tuple[int, int]]:
    return schema.stretches(signal, avoid=(schema.GAP, schema.BAD))


def _result(eeg: xr.Dataset, found: methods.SpatialFilters, count: int, score: str) -> xr.Dataset:
    filters = found.filters[:count]
    courses = (filters @ eeg["data"].values).astype(np.float32)
    courses[:, ~schema.good_samples(eeg, (schema.GAP,))] = np.nan
    return xr.Dataset(
        {
            "score": schema.variable("source", found.scores[:count], long_name=score),
            "pattern": schema.variable(("channel", "source"), found.patterns[:, :count]),
            "filter": schema.variable(("source", "channel"), filters),
            "activation": schema.variable(("source", "time"), courses, eeg["data"].attrs["units"]),
        },
        coords={
            "source": np.arange(len(filters)),
            "time": eeg["time"].variable,
            **schema.channel_coords(eeg),
        },
        attrs={key: eeg.attrs[key] for key in _INHERITED if key in eeg.attrs},
    )


class Ssd(_SpatialFilters):
    band: Band
    """The frequencies to enhance, in Hz."""
    flank: float = Field(2.0, gt=0)
    """The width in Hz of the bands on either side that count as noise."""

    def check(self, outline: Outline) -> Outline:
        with_flanks = self.band[0] - self.flank, self.band[1] + self.flank
        need_below_nyquist(outline, with_flanks, "band and flank")
        return super().check(outline)

    def sentence(self) -> str:
        return (
            f"Spatio-spectral decomposition maximised the power at {self.band[0]:g} to "
            f"{self.band[1]:g} Hz over that in flanking bands of {self.flank:g} Hz."
        )


@step(gives="spatial_filters", cost=_COST, citations=(_NIKULIN_2011,), foreseen=True)
def ssd(signal: xr.Dataset, params: Ssd) -> xr.Dataset:
    """Find the sources whose rhythm in a band stands out most from its neighbourhood."""
    eeg, parts, rank = _eeg(signal), _clean_parts(signal), schema.rank_of(signal)
    found = methods.ssd(
        eeg["data"].values, eeg.attrs["sfreq"], params.band, parts, flank=params.flank, rank=rank
    )
    return _result(eeg, found, params.n_sources, "power in the band over power in its flanks")


class Spoc(_SpatialFilters):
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


@step(gives="spatial_filters", version=2, cost=_COST, citations=(_DAHNE_2014,), foreseen=True)
def spoc(signal: xr.Dataset, stream: xr.Dataset, params: Spoc) -> xr.Dataset:
    """Find the sources whose band power follows a channel of another stream."""
    need_same_samples(signal, stream)
    eeg, values = _eeg(signal), schema.values_of(pick(stream, params.target, "", "target"))
    found = methods.spoc(
        eeg["data"].values,
        values[0] if len(values) == 1 else np.linalg.norm(values, axis=0),
        eeg.attrs["sfreq"],
        params.band,
        _clean_parts(signal),
        window=params.window,
        rank=schema.rank_of(signal),
    )
    return _result(eeg, found, params.n_sources, "correlation of band power with the target")


class Cca(_SpatialFilters):
    channels: Texts = ()
    """The channels of the stream. By default, all."""

    def check_inputs(self, inputs: Inputs) -> None:
        foresee_same_samples(inputs)

    def sentence(self) -> str:
        other = ", ".join(self.channels) or "the other stream"
        return f"Canonical correlation analysis related the EEG to {other}."


@step(gives="spatial_filters", cost=_COST, citations=(BEMOBIL,), foreseen=True)
def cca(signal: xr.Dataset, stream: xr.Dataset, params: Cca) -> xr.Dataset:
    """Find the sources that correlate most with combinations of another stream's channels."""
    need_same_samples(signal, stream)
    eeg, other = (
        _eeg(signal),
        pick(stream, params.channels, "", "channels") if params.channels else stream,
    )
    found, loadings = methods.cca(
        eeg["data"].values,
        schema.values_of(other),
        _clean_parts(signal),
        rank=schema.rank_of(signal),
    )
    result = _result(eeg, found, params.n_sources, "canonical correlation")
    names = schema.labels("stream_channel", other["channel"].values)
    loading = schema.variable(("stream_channel", "source"), loadings[:, : params.n_sources])
    return result.assign_coords(stream_channel=names).assign(loading=loading)


class LocatePatterns(AppliesIca):
    def sentence(self) -> str:
        return (
            "Each spatial pattern was expressed as a sum of independent components, and located by "
            "the dipoles of those that contributed to it."
        )


@step(citations=(BEMOBIL,), foreseen=True)
def locate_patterns(
    spatial_filters: xr.Dataset, ica: xr.Dataset, dipoles: xr.Dataset, params: LocatePatterns
) -> xr.Dataset:
    """Say how much each component's dipole contributes to each pattern of `ssd`, `spoc` or `cca`.

    `position` is the dipole with the greatest `share`; a low share means a distributed pattern.
    """
    need_reference_of(ica, spatial_filters, "spatial_filters")
    rows = schema.find_channels(
        list(spatial_filters["channel"].values), list(ica["channel"].values), "from"
    )
    patterns = spatial_filters["pattern"].values[rows]
    shares = methods.component_shares(patterns, ica["mixing"].values, ica["unmixing"].values)
    positions = dipoles["position"].transpose("component", ...)
    if len(positions) != ica.sizes["component"] or np.isnan(positions).all():
        raise DataError("the dipoles are not those of this ICA. Name both with `from`.")
    leading = np.argmax(shares * np.isfinite(positions.values).all(axis=1), axis=1)
    axis = str(positions.dims[1])
    return xr.Dataset(
        {
            "share": schema.variable(("source", "component"), shares),
            "position": schema.variable(("source", axis), positions.values[leading], "m", "MNI"),
            "leading_component": schema.variable("source", leading),
            "dipole_position": positions.variable,
        },
        coords={
            name: each[name].variable
            for name, each in (("source", spatial_filters), ("component", ica), (axis, dipoles))
        },
    )
