"""What each step will make of one recording, from its outline."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

from cohort.engine.planning.plan import Node
from cohort.errors import DataError
from cohort.io.events.labels import matching
from cohort.parameters import Outline, Sketch
from cohort.steps.trials.epochs import erp_sketch


def followed(
    node: Node, recording: str, outline: Outline, conditions: Mapping[str, Sequence[str]]
) -> Outline:
    """The outline as a step leaves it. Raises ``DataError`` if the step cannot run on it."""
    params = node.setting(recording).params
    if outline.epoch and not is_built_in(node):
        outline = replace(outline, epoch=None)  # a user's step may shift the trials
    if "conditions" in node.arguments:
        outline = replace(outline, conditions=_trial_counts(node, outline, conditions))
    outline = params.check(outline)
    sketch = params.sketch_result(outline) or _sketch_by_kind(node, outline)
    return outline if sketch == outline.sketch else replace(outline, sketch=sketch)


def is_built_in(node: Node) -> bool:
    return node.spec.location.startswith("cohort.steps.")


def follows_users_step(node: Node) -> bool:
    """Whether a user's step may have changed its channels, events or times, unseen by outlines."""
    source = next((parent for parent in node.parents if not parent.group), None)
    return source is not None and (not is_built_in(source) or follows_users_step(source))


def _sketch_by_kind(node: Node, outline: Outline) -> Sketch | None:
    kind = node.spec.step.gives if is_built_in(node) else None
    if kind == "signal":
        labels = {"channel": outline.channels}
        return Sketch({"data": ("channel", "time")}, labels, {"sfreq": outline.sfreq})
    if kind == "stream":
        variables = {"data": ("channel", "time"), "repaired": ("body",), "lost": ("body",)}
        return Sketch(variables, attrs={"sfreq": outline.sfreq})
    if kind == "erp":
        return erp_sketch(outline)
    if kind == "quality":
        return Sketch(None)
    return None


def _trial_counts(
    node: Node, outline: Outline, conditions: Mapping[str, Sequence[str]]
) -> dict[str, int | None]:
    if not conditions:
        return dict(outline.events) if outline.averaged else {}
    unknown: dict[str, int | None] = dict.fromkeys(conditions)
    if node.inputs.get("events") or follows_users_step(node):
        return unknown
    labels, counts = list(outline.events), outline.events.values()
    try:
        return {
            name: sum(compress(counts, matching(labels, wanted)))
            for name, wanted in conditions.items()
        }
    except DataError:  # the check of [conditions] tells of it
        return unknown
