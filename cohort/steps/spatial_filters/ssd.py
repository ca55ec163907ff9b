"""Spatio-spectral decomposition: the sources with the clearest rhythm in a band."""

import xarray as xr
from pydantic import Field

from cohort import schema
from cohort.citations import Citation
from cohort.methods.components import spatial_filters as methods
from cohort.parameters import Band, Outline
from cohort.steps.body.stream_data import need_below_nyquist
from cohort.steps.framework.definition import step
from cohort.steps.framework.needs import with_warnings
from cohort.steps.spatial_filters.sources import (
    COST,
    SourceSearch,
    clean_parts,
    patterns,
    sources_result,
    usable_eeg,
)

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


class Ssd(SourceSearch):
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


@step(gives="spatial_filters", cost=COST, citations=(_NIKULIN_2011,), foreseen=True)
def ssd(signal: xr.Dataset, params: Ssd) -> xr.Dataset:
    """Find the sources whose rhythm in a band stands out most from its neighbourhood."""
    eeg = usable_eeg(signal)
    found = methods.ssd(
        eeg["data"].values,
        eeg.attrs["sfreq"],
        params.band,
        clean_parts(signal),
        flank=params.flank,
        rank=schema.rank_of(signal),
    )
    score = "power in the band over power in its flanks"
    result = sources_result(eeg, found, params.n_sources, score)
    if eeg.sizes["channel"] == 1:
        text = "SSD has only one usable EEG channel, so its source is that channel. Leave it out."
        return with_warnings(result, [text])
    return result


ssd.figure("Spatial filters", for_kind=True)(patterns)
