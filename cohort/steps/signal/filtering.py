"""What the steps that filter share. No filter reaches across a join or a gap."""

import xarray as xr
from pydantic import Field

from cohort import limits, schema
from cohort.citations import Citation
from cohort.methods.signal import filters
from cohort.notes import warning
from cohort.parameters import Outline, Parameters
from cohort.steps.framework.needs import with_note
from cohort.steps.signal.side_copy import THE_SIGNAL

FILTER_CITATION = Citation(
    "10.1016/j.jneumeth.2014.08.002",
    author="Widmann, A.; Schröger, E.; Maess, B.",
    year=2015,
    title="Digital filter design for electrophysiological data – a practical approach",
    journal="Journal of Neuroscience Methods",
    volume="250",
    pages="34-46",
)
NOT_FILTERED = ("stim",)
WIDEST_TRANSITION = 2.2
"""In cutoffs. A wider transition reaches past 0 Hz, which moves the -6 dB point."""


class OneEdge(Parameters):
    cutoff: float = Field(gt=0)
    """The -6 dB point, in Hz."""
    order: int | None = Field(None, ge=2, le=limits.MAX_FILTER_ORDER, multiple_of=2)
    """The filter's length in samples, less one. The default follows from the cutoff, as in
    EEGLAB."""


def checked_outline(
    outline: Outline, highpass: float | None, lowpass: float | None, order: int | None
) -> Outline:
    """Warn of a filter with one edge that would not do what its cutoff says."""
    (edge,) = filters.fir_edges(outline.sfreq, highpass, lowpass, order)
    if outline.averaged and highpass and edge.order > outline.longest_stretch * outline.sfreq:
        text = (
            f"A high-pass at {highpass:g} Hz spans {edge.order / edge.sfreq:.3g} s, and the "
            f"averages last {outline.longest_stretch:.3g} s, so it distorts them. Leave it out, "
            "and filter before averaging."
        )
        return with_note(outline, warning(text))
    if edge.width <= WIDEST_TRANSITION * edge.cutoff:
        return outline
    text = (
        f"At {edge.sfreq:g} Hz, order = {edge.order} is too short for a {edge.side} at "
        f"{edge.cutoff:g} Hz, so the filter cuts off elsewhere. Raise `order`, or leave it out."
    )
    return with_note(outline, warning(text))


def filter_sentence(
    highpass: float | None, lowpass: float | None, subject: str = THE_SIGNAL
) -> str:
    edges = []
    if highpass:
        edges.append(f"high-pass filtered at {highpass:g} Hz")
    if lowpass:
        edges.append(f"low-pass filtered at {lowpass:g} Hz")
    passes = "one pass"
    if len(edges) > 1:
        passes += " each"
    done = " and ".join(edges)
    return f"{subject} was {done} (-6 dB; zero-phase Hamming-windowed sinc FIR, {passes})."


def filtered(
    signal: xr.Dataset, highpass: float | None, lowpass: float | None, order: int | None = None
) -> xr.Dataset:
    """Filter every channel but the triggers, and record each edge in the attribute ``filters``."""
    for edge in filters.fir_edges(signal.attrs["sfreq"], highpass, lowpass, order):
        signal = _through(edge, signal)
    return signal


def _through(edge: filters.Edge, signal: xr.Dataset) -> xr.Dataset:
    data = filters.apply_fir(signal["data"].values, edge.kernel(), schema.stretches(signal))
    triggers = schema.of_type(signal, *NOT_FILTERED)
    data[triggers] = signal["data"].values[triggers]
    applied = {"highpass": None, "lowpass": None, "order": edge.order, "sfreq": edge.sfreq}
    history = [*signal.attrs.get("filters", ()), applied | {edge.side: edge.cutoff}]
    # Of several filters on one side, the strictest is the one that the signal shows.
    earlier = signal.attrs.get(edge.side) or edge.cutoff
    strictest = max if edge.side == "highpass" else min
    cutoff = strictest(edge.cutoff, earlier)
    return schema.with_data(signal, data, filters=history, **{edge.side: cutoff})
