"""What each step will make of one recording, from its outline."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

from cohort.engine.planning.plan import Node
from cohort.errors import DataError
from cohort.io.events.labels import matching
from cohort.parameters import Outline, Sketch


def followed(
    node: Node, recording: str, outline: Outline, conditions: Mapping[str, Sequence[str]]
) -> Outline:
    """The outline as a step leaves it. Raises ``DataError`` if the step cannot run on it."""
    params = node.setting(recording).params
    if outline.epoch and not node.spec.step.foreseen:
        outline = replace(outline, epoch=None)  # it may shift the trials
    if "conditions" in node.arguments:
        outline = replace(outline, conditions=_trial_counts(node, outline, conditions))
    outline = params.check(outline) or outline  # a check that only refuses may return nothing
    sketch = params.sketch_result(outline) or _signal_sketch(node, outline)
    if sketch == outline.sketch:
        return outline
    return replace(outline, sketch=sketch)


def _signal_sketch(node: Node, outline: Outline) -> Sketch | None:
    """The outline says all there is to say of a signal."""
    if node.spec.step.gives != "signal" or not node.spec.step.foreseen:
        return None
    labels = {"channel": outline.channels}
    return Sketch({"data": ("channel", "time")}, labels, {"sfreq": outline.sfreq})


def _trial_counts(
    node: Node, outline: Outline, conditions: Mapping[str, Sequence[str]]
) -> dict[str, int | None]:
    if not conditions:
        if outline.averaged:
            return dict(outline.events)
        return {}
    unknown: dict[str, int | None] = dict.fromkeys(conditions)
    if node.inputs.get("events") or node.follows_unforeseen:
        return unknown
    labels, counts = list(outline.events), outline.events.values()
    try:
        return {
            name: sum(compress(counts, matching(labels, wanted)))
            for name, wanted in conditions.items()
        }
    except DataError:  # the check of [conditions] tells of it
        return unknown
