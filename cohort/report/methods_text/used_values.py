"""Where a step worked with another value than its settings name, give the one that was used."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cohort.steps.framework.facts import Facts
from cohort.wording import counted_by_name, joined, span, value_text

VERDICTS = {
    "bad": "channels were marked as bad",
    "good": "channels were kept",
    "reject": "components, counted from 0, were rejected",
    "retain": "components, counted from 0, were kept",
}
"""The keys by which a user overrules what a step found."""
_JUDGING_KINDS = ("bad_channels", "components")
_ROUNDING_SAMPLES = 1.01


class Use(NamedTuple):
    recording: str
    asked: float
    used: float
    tolerance: float = 0.0


@dataclass(frozen=True)
class Limited:
    """A setting that the data can lower."""

    uses: Callable[[Facts, str], Iterator[Use]]
    unit: str
    what: str
    why: str


def with_used_values(facts: Facts, step: str, sentences: Sequence[str]) -> list[str]:
    told = _with_overrides(facts, step, list(sentences))
    if limited := _LIMITED.get(facts.use(step)):
        told = _with_limit(limited, list(limited.uses(facts, step)), told)
    return told + _verdicts(facts, step)


def _with_limit(limited: Limited, uses: list[Use], told: list[str]) -> list[str]:
    lowered = [use for use in uses if use.used < use.asked - use.tolerance]
    if not lowered:
        return told
    used = f"{span(use.used for use in lowered)} {limited.unit}"
    if len(lowered) == len(uses) and len({use.asked for use in uses}) == 1:
        asked = rf"(at most )?{_as_number(uses[0].asked)} {limited.unit}\b"
        is_one_value = " to " not in used
        if is_one_value and (corrected := _replaced_once(told, asked, used)):
            return corrected
    who = counted_by_name(list(dict.fromkeys(use.recording for use in lowered)), "recording")
    return [*told, f"In {who}, {limited.what} {used}, because {limited.why}."]


def _as_number(value: float) -> str:
    return rf"(?<![\w.-]){re.escape(f'{value:g}')}(?!\w|\.\d)"


def _replaced_once(sentences: list[str], pattern: str, text: str) -> list[str] | None:
    """None unless the sentences name the value exactly once, so that it is surely the one meant."""
    replaced = [re.subn(pattern, text, sentence) for sentence in sentences]
    if sum(count for _, count in replaced) != 1:
        return None
    return [sentence for sentence, _ in replaced]


def _with_overrides(facts: Facts, step: str, told: list[str]) -> list[str]:
    """A step's sentences give the job's settings, which an overridden recording did not have."""
    usual, reached = facts.graph.table(step), facts.reached(step)
    judges = facts.index.steps[step]["kind"] in _JUDGING_KINDS
    findings = (*VERDICTS, "decomposition") if judges else ()
    changes: dict[str, dict[str, Any]] = {}
    for recording, table in facts.overrides(step).items():
        for key, value in table.items():
            if key not in findings and value != usual.get(key):
                changes.setdefault(key, {})[recording] = value
    exceptions: dict[str, None] = {}
    for key, values in changes.items():
        corrected = None
        if len(values) == len(reached) and type(usual.get(key)) in (int, float):
            used = joined(dict.fromkeys(map(value_text, values.values())), "or")
            corrected = _replaced_once(told, _as_number(usual[key]) + r"(?= (Hz|s)\b)", used)
        told = corrected or told
        if corrected is None:
            exceptions |= dict.fromkeys(values)
    if not exceptions:
        return told
    who = counted_by_name(list(exceptions), "recording")
    return [*told, f"Other settings, which are listed below, were used for {who}."]


def _verdicts(facts: Facts, step: str) -> list[str]:
    if facts.index.steps[step]["kind"] not in _JUDGING_KINDS or facts.is_users_own(step):
        return []
    table = facts.graph.table(step)
    return [
        f"Whatever was found, these {verdict}: {joined(table[key])}."
        for key, verdict in VERDICTS.items()
        if table.get(key) and f"{step}.{key}" not in facts.graph.sweep
    ]


def _segment_lengths(facts: Facts, step: str) -> Iterator[Use]:
    bounds = zip(facts.arrays(step, "start"), facts.arrays(step, "stop"), strict=True)
    for run, ((_, start), (_, stop)) in zip(facts.runs(step), bounds, strict=True):
        if not run.settings["events"]:
            tolerance = _ROUNDING_SAMPLES / (run.rate or 100)
            yield Use(run.recording, run.settings["length"], np.nanmax(stop - start), tolerance)


def _ransac_windows(facts: Facts, step: str) -> Iterator[Use]:
    for run, (_, starts) in zip(facts.runs(step), facts.arrays(step, "window_start"), strict=True):
        asked = run.settings["window"]
        length = np.nanmin(np.diff(starts), initial=asked)
        yield Use(run.recording, asked, length, _ROUNDING_SAMPLES / (run.rate or 100))


def _highest_tested(facts: Facts, step: str) -> Iterator[Use]:
    for run in facts.runs(step):
        if run.rate and "spectrum" in run.settings["tests"]:
            asked = run.settings["frequencies"][1]
            yield Use(run.recording, asked, min(asked, run.rate / 2))


def _highest_searched(facts: Facts, step: str) -> Iterator[Use]:
    """A peak needs its surroundings on both sides."""
    for run in facts.runs(step):
        if run.rate and not run.settings["frequencies"]:
            asked = run.settings["fmax"]
            highest = (run.rate - run.settings["detection_width"]) / 2
            yield Use(run.recording, asked, min(asked, highest))


_SHORT_PIECES = "the signal came in shorter pieces"
_LOW_RATE = "the sampling rate allowed no more"
_LIMITED = {
    "segments": Limited(_segment_lengths, "s", "the segments lasted", _SHORT_PIECES),
    "ransac": Limited(_ransac_windows, "s", "the windows lasted", _SHORT_PIECES),
    "channel_outliers": Limited(_highest_tested, "Hz", "power was tested up to", _LOW_RATE),
    "zapline": Limited(_highest_searched, "Hz", "the search ended at", _LOW_RATE),
}
