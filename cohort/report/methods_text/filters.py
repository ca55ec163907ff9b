"""The order and transition bands of a filter, which depend on each recording's sampling rate."""

import numpy as np

from cohort.methods.signal.filters import HAMMING_WIDTH, fir_edges, fir_kernel
from cohort.steps.framework.facts import Facts, Run
from cohort.wording import joined, number, span

FILTER_DESIGN = "10.1016/j.jneumeth.2014.08.002"
_MOST_LISTED = 4
_ROOM = 1.1
"""A transition that reaches further down than this many cutoffs moves the -6 dB point."""
Design = tuple[float | None, float | None, int, float]
"""High-pass and low-pass cutoff, order and sampling rate."""


def filter_specification(facts: Facts, step: str) -> str:
    """A sentence on the filter that a step applied, or "" if it applied none."""
    designs = _designs(facts, step)
    if not designs:
        return ""
    if len(designs) > _MOST_LISTED:
        _, _, orders, rates = zip(*designs, strict=True)
        widths = [HAMMING_WIDTH * rate / order for order, rate in zip(orders, rates, strict=True)]
        return (
            f"At sampling rates of {span(rates)} Hz, the filters had orders of {span(orders)} and "
            f"transition bands {span(widths)} Hz wide."
        )
    one_cutoff = len({design[:2] for design in designs}) == 1
    parts = [_described(design, name_cutoff=not one_cutoff) for design in designs]
    return f"The filter had {'; '.join(parts)}."


def _designs(facts: Facts, step: str) -> list[Design]:
    use = facts.use(step)
    if use not in ("highpass", "lowpass", "epochs"):
        return []
    # Recordings with the same settings and rate had the same filter, so one stands for them all.
    examples: dict[tuple[float | None, float | None, int | None, float], Run] = {}
    for run in facts.runs(step):
        sides = run.settings if use == "epochs" else {use: run.settings["cutoff"]}
        high, low = sides.get("highpass"), sides.get("lowpass")
        if (high or low) and run.rate:
            examples.setdefault((high, low, run.settings.get("order"), run.rate), run)
    designs: list[Design] = []
    for (high, low, order, rate), run in examples.items():
        if use == "epochs":
            designs += _stored_designs(facts, step, run)
        else:
            (edge,) = fir_edges(rate, high, low, order)
            designs.append((high, low, edge.order, rate))
    return sorted(dict.fromkeys(designs), key=lambda own: (own[1] or 0, own[0] or 0, own[3]))


def _stored_designs(facts: Facts, step: str, run: Run) -> list[Design]:
    """The last filters in the epochs' history. Earlier releases made a band-pass in one."""
    key = facts.graph.keys(step, run.variant)[facts.ids.index(run.recording)] or ""
    history = facts.store.result(key).manifest["attrs"]["filters"]
    is_band = run.settings.get("highpass") and run.settings.get("lowpass")
    n_filters = 2 if is_band and history[-1]["highpass"] is None else 1
    return [
        (own["highpass"], own["lowpass"], own["order"], own["sfreq"])
        for own in history[-n_filters:]
    ]


def _described(design: Design, name_cutoff: bool) -> str:
    high, low, order, rate = design
    cutoffs, reach = [hz for hz in (high, low) if hz], HAMMING_WIDTH * rate / order / 2
    edges = [(hz - reach if reach < 0.99 * hz else 0, min(hz + reach, rate / 2)) for hz in cutoffs]
    bands = joined(f"{number(start)} to {number(stop)} Hz" for start, stop in edges)
    which = f" for the cutoff of {joined(f'{hz:g}' for hz in cutoffs)} Hz" if name_cutoff else ""
    text = f"an order of {order:,} and a transition from {bands}{which}"
    if reach > _ROOM * min(cutoffs):
        text += f", too wide for the cutoff, so that -6 dB fell at {_half_gain(design)} Hz,"
    return f"{text} at a sampling rate of {rate:g} Hz"


def _half_gain(design: Design) -> str:
    high, low, order, rate = design
    length = 64 * order
    passes = np.abs(np.fft.rfft(fir_kernel(rate, high, low, order), length)) > 0.5
    return joined([number(at * rate / length) for at in np.flatnonzero(np.diff(passes))] or ["no"])
