"""Filtering and resampling. Neither reaches across a join or a gap."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from cohort import limits, schema
from cohort.citations import Citation
from cohort.errors import DataError, listed
from cohort.methods.signal import filters
from cohort.notes import warning
from cohort.parameters import Outline, Parameters
from cohort.steps.framework.definition import Cost, JobOutlines, step
from cohort.steps.framework.needs import with_note

FILTER_CITATION = Citation(
    "10.1016/j.jneumeth.2014.08.002",
    author="Widmann, A.; Schröger, E.; Maess, B.",
    year=2015,
    title="Digital filter design for electrophysiological data – a practical approach",
    journal="Journal of Neuroscience Methods",
    volume="250",
    pages="34-46",
)
_NOT_FILTERED = ("stim",)
_WIDEST_TRANSITION = 2.2
"""In cutoffs. A wider transition reaches past 0 Hz, which moves the -6 dB point."""


class _Filter(Parameters):
    cutoff: float = Field(gt=0)
    """The -6 dB point, in Hz."""
    order: int | None = Field(None, ge=2, le=limits.MAX_FILTER_ORDER, multiple_of=2)
    """The filter's length in samples, less one. The default follows from the cutoff, as in
    EEGLAB."""


class Highpass(_Filter):
    cutoff: float = Field(0.5, gt=0)
    """The -6 dB point, in Hz. 0.5 is what EEGLAB and the EPOS paper call a 1 Hz filter: the pass
    band begins at 1 Hz."""

    def check(self, outline: Outline) -> Outline:
        return _checked(outline, self.cutoff, None, self.order)

    def sentence(self) -> str:
        return filter_sentence(self.cutoff, None)


class Lowpass(_Filter):
    def check(self, outline: Outline) -> Outline:
        return _checked(outline, None, self.cutoff, self.order)

    def sentence(self) -> str:
        return filter_sentence(None, self.cutoff)


def _checked(
    outline: Outline, highpass: float | None, lowpass: float | None, order: int | None
) -> Outline:
    (edge,) = filters.fir_edges(outline.sfreq, highpass, lowpass, order)
    if outline.averaged and highpass and edge.order > outline.longest_stretch * outline.sfreq:
        text = (
            f"A high-pass at {highpass:g} Hz spans {edge.order / edge.sfreq:.3g} s, and the "
            f"averages last {outline.longest_stretch:.3g} s, so it distorts them. Leave it out, "
            "and filter before averaging."
        )
        return with_note(outline, warning(text))
    if edge.width <= _WIDEST_TRANSITION * edge.cutoff:
        return outline
    text = (
        f"At {edge.sfreq:g} Hz, order = {edge.order} is too short for a {edge.side} at "
        f"{edge.cutoff:g} Hz, so the filter cuts off elsewhere. Raise `order`, or leave it out."
    )
    return with_note(outline, warning(text))


def filter_sentence(highpass: float | None, lowpass: float | None) -> str:
    sides = {"high-pass": highpass, "low-pass": lowpass}
    done = " and ".join(f"{side} filtered at {hz:g} Hz" for side, hz in sides.items() if hz)
    passes = "one pass each" if highpass and lowpass else "one pass"
    return f"The signal was {done} (-6 dB; zero-phase Hamming-windowed sinc FIR, {passes})."


def filtered(
    signal: xr.Dataset, highpass: float | None, lowpass: float | None, order: int | None = None
) -> xr.Dataset:
    """Filter every channel but the triggers, and record each edge in the attribute ``filters``."""
    for edge in filters.fir_edges(signal.attrs["sfreq"], highpass, lowpass, order):
        signal = _through(edge, signal)
    return signal


def _through(edge: filters.Edge, signal: xr.Dataset) -> xr.Dataset:
    data = filters.apply_fir(signal["data"].values, edge.kernel(), schema.stretches(signal))
    triggers = schema.of_type(signal, *_NOT_FILTERED)
    data[triggers] = signal["data"].values[triggers]
    applied = {"highpass": None, "lowpass": None, "order": edge.order, "sfreq": edge.sfreq}
    history = [*signal.attrs.get("filters", ()), applied | {edge.side: edge.cutoff}]
    stricter = {"highpass": max, "lowpass": min}[edge.side]
    cutoff = stricter(edge.cutoff, signal.attrs.get(edge.side) or edge.cutoff)
    return schema.with_data(signal, data, filters=history, **{edge.side: cutoff})


@step(
    gives="signal",
    keep=False,
    cost=Cost(memory=2.0, seconds=0.05),
    citations=(FILTER_CITATION,),
    foreseen=True,
)
def highpass(signal: xr.Dataset, params: Highpass) -> xr.Dataset:
    """Remove slow drifts with a zero-phase FIR filter."""
    return filtered(signal, params.cutoff, None, params.order)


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


class Resample(Parameters):
    sfreq: float = Field(250.0, gt=0, le=limits.MAX_SFREQ)
    """The new sampling rate, in Hz."""
    upward: bool = True
    """Whether a recording with a lower rate is resampled too. If not, it keeps its rate."""

    def rate_after(self, sfreq: float) -> float:
        return self.sfreq if self.upward else min(self.sfreq, sfreq)

    def check(self, outline: Outline) -> Outline:
        sfreq = self.rate_after(outline.sfreq)
        factor = sfreq / outline.sfreq
        if not 1 / limits.MAX_DOWNSAMPLING <= factor <= limits.MAX_UPSAMPLING:
            raise DataError(
                f"sfreq = {sfreq:g} is too far from the recording's {outline.sfreq:g} Hz: the "
                f"limit is {limits.MAX_DOWNSAMPLING:,} times lower or {limits.MAX_UPSAMPLING} "
                "times higher. Give the new rate in Hz."
            )
        n_samples = round(outline.n_samples * sfreq / outline.sfreq)
        if problem := limits.size_problem(len(outline.channels), sfreq, n_samples):
            raise DataError(f"sfreq = {sfreq:g} would give {problem}. Choose another rate.")
        return replace(outline, sfreq=sfreq, n_samples=n_samples)

    def sentence(self) -> str:
        which = "The signal was" if self.upward else "Signals with a higher rate were"
        return (
            f"{which} resampled to {self.sfreq:g} Hz by Kaiser-windowed sinc interpolation (zero "
            "phase, β = 8, 52 samples of the lower rate long; -6 dB at 90 % and a transition from "
            "80 to 100 % of the lower Nyquist frequency)."
        )


@step(gives="signal", keep=False, cost=Cost(memory=2.0, seconds=0.1), foreseen=True)
def resample(signal: xr.Dataset, params: Resample) -> xr.Dataset:
    """Change the sampling rate. Events keep their exact times."""
    old = signal.attrs["sfreq"]
    new = params.rate_after(old)
    if new == old:
        return signal
    values = signal["data"].values
    data = filters.resample(values, old, new, schema.stretches(signal))
    triggers = schema.of_type(signal, *_NOT_FILTERED)
    data[triggers] = values[triggers][
        :, _nearest_samples(data.shape[1], old / new, values.shape[1])
    ]
    resampled = signal.drop_dims("time").assign_coords(time=schema.time_axis(data.shape[1], new))
    resampled["data"] = xr.Variable(("channel", "time"), data, signal["data"].attrs)
    lowpass = min(new / 2, old / 2, signal.attrs.get("lowpass") or np.inf)
    # Spans go onto the old samples first, since that is where the stretches were cut.
    edges = schema.span_samples(signal) / old
    spans = schema.spans_of(signal).assign(start=edges[:, 0], stop=edges[:, 1])
    return schema.with_spans(resampled, spans).assign_attrs(sfreq=new, lowpass=lowpass)


@resample.advice
def _mixed_rates(job: JobOutlines) -> Iterator[str]:
    """Say so if the recordings differ in rate and no step gives them one."""
    rates_by_step = []
    for each in job.steps:
        rates = {own.sfreq for name, own in each.by_recording.items() if name not in job.failing}
        if rates:
            rates_by_step.append(sorted(rates))
    fewest = min(rates_by_step, key=lambda rates: (len(rates), max(rates)), default=[])
    if len(fewest) > 1:
        yield (
            f"The recordings differ in rate ({listed((f'{rate:.10g}' for rate in fewest), 5)} Hz), "
            "so their signals and ERPs cannot be viewed or averaged together. Give them one rate "
            f"with [steps.resample] and sfreq = {fewest[0]:.10g}."
        )


def _nearest_samples(n_new: int, ratio: float, n_old: int) -> NDArray[np.int64]:
    return np.minimum(np.round(np.arange(n_new) * ratio).astype(np.int64), n_old - 1)
