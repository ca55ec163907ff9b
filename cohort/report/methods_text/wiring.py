"""What a step's place in the job adds to its sentences, which know only its parameters."""

from collections.abc import Collection, Sequence

from cohort.report.methods_text.idle_steps import rejected_segments
from cohort.steps.framework.facts import Facts
from cohort.store.graph import Variant
from cohort.wording import joined, named, with_ending, with_opening

_CHANGES = {
    "crop": "cropping",
    "highpass": "high-pass filtering",
    "interpolate": "interpolation",
    "lowpass": "low-pass filtering",
    "pick_channels": "the choice of channels",
    "reference": "re-referencing",
    "remove_components": "the removal of components",
    "resample": "resampling",
    "spread_channels": "the choice of channels",
    "zapline": "the removal of line noise",
}
_FOR_ICA = "For ICA, "
_OPENINGS = ("Subjects' values", "Grand averages")
_EITHER_TEST = "t-tests (paired within subjects, Welch's between them)"
_DESIGNS = {
    "paired": ("paired t-tests", "as pairs"),
    "independent": ("Welch's t-tests", "as independent samples"),
}


def in_context(
    facts: Facts, step: str, sentences: Sequence[str], idle: Collection[str]
) -> list[str]:
    """``idle`` are the steps that changed nothing, which no sentence may point to."""
    told = list(sentences)
    if _repeats_its_start(facts, step):
        where = "" if facts.shared_attribute(step, "refitted") else " where samples had changed"
        told = [f"ICA was then repeated with the same settings{where}."]
    if told[0].startswith(_FOR_ICA) and not _reaches_an_ica(facts, step):
        rest = told[0].removeprefix(_FOR_ICA)
        told[0] = rest[0].upper() + rest[1:]
    if _is_side_copy(facts, step):
        told[0] = told[0].replace("The signal was", "A copy of the signal was", 1)
    if facts.index.steps[step]["group"]:
        told = [_with_design(facts, step, _with_source(facts, step, text)) for text in told]
    if _is_named_later(facts, step):
        told[-1] = with_ending(told[-1], f" (called {named(step)} below)")
    return [*told, *_other_signal(facts, step, idle), *_all_epochs(facts, step)]


def _all_epochs(facts: Facts, step: str) -> list[str]:
    """A reader takes it that what was rejected stayed out, unless this says not."""
    graph = facts.graph
    source = graph.source(step)
    if source is None or graph.steps[source]["kind"] != "epochs":
        return []
    rankings = [name for name in facts.ran if facts.use(name) == "rank_epochs"]
    is_narrowed = any(source in graph.lineage(name) for name in rankings if name != source)
    if not is_narrowed or graph.steps[step]["kind"] == "epochs":
        return []
    return ["This included the epochs that the ranking rejected."]


def _reaches_an_ica(facts: Facts, step: str) -> bool:
    return any(reader in facts.ran for reader in facts.graph.readers(step, "ica"))


def _repeats_its_start(facts: Facts, step: str) -> bool:
    start = facts.graph.source(step, "start")
    if facts.use(step) != "ica" or start is None:
        return False
    return facts.index.steps[start]["sentences"] == facts.index.steps[step]["sentences"]


def _with_source(facts: Facts, step: str, sentence: str) -> str:
    source = facts.graph.source(step)
    opening = next((words for words in _OPENINGS if sentence.startswith(words)), None)
    return (
        sentence.replace(opening, f"{opening} of {named(source)}", 1)
        if opening and source
        else sentence
    )


def _with_design(facts: Facts, step: str, sentence: str) -> str:
    """Whether a contrast is paired follows from the data, so only its results know."""
    results = facts.results(step)
    designs = {
        own.read("design").item() for own in results if "design" in own.manifest["variables"]
    }
    if len(designs) != 1 or (design := designs.pop()) not in _DESIGNS:
        return sentence
    if _EITHER_TEST in sentence:
        return sentence.replace(_EITHER_TEST, _DESIGNS[design][0])
    return sentence.replace(" were compared ", f" were compared {_DESIGNS[design][1]} ", 1)


def _signals_before(facts: Facts, step: str) -> list[str]:
    earlier = facts.ran[: facts.ran.index(step)]
    return [name for name in earlier if facts.index.steps[name]["kind"] == "signal"]


def _is_side_copy(facts: Facts, step: str) -> bool:
    """Whether the chain goes on, or the trials come, from another signal than this step's."""
    graph = facts.graph
    if graph.steps[step]["kind"] != "signal" or graph.readers(step, "signal", "epochs"):
        return False
    later = facts.ran[facts.ran.index(step) + 1 :]
    return any(graph.steps[name]["kind"] == "signal" for name in later) or any(
        graph.steps[name]["kind"] in ("epochs", "scores") and step not in graph.lineage(name)
        for name in facts.ran
    )


def _is_named_later(facts: Facts, step: str) -> bool:
    """Group statistics say whose values they use."""
    return any(
        text.startswith(_OPENINGS)
        for reader in facts.ran
        if facts.graph.source(reader) == step
        for text in facts.index.steps[reader]["sentences"]
    )


def _other_signal(facts: Facts, step: str, idle: Collection[str]) -> list[str]:
    """A step is taken to work on the signal that was described last, unless this says not."""
    source = facts.graph.source(step, "signal")
    # A stream takes only its clock from the signal.
    if source is None or facts.use(step) == "stream":
        return []
    source = next(name for name in facts.graph.lineage(source) if name not in idle)
    signals = [name for name in _signals_before(facts, step) if name not in idle]
    if source not in signals or source == signals[-1]:
        return []
    lineage = [name for name in facts.graph.lineage(signals[-1]) if name not in idle]
    if source in lineage:
        when = f"before {_change(facts, lineage[lineage.index(source) - 1])}"
    else:
        when = f"after {_change(facts, source)}"
    return [f"This used the signal as it was {when}."]


def _change(facts: Facts, step: str) -> str:
    use = facts.use(step)
    earlier = sum(facts.use(name) == use for name in facts.ran[: facts.ran.index(step)])
    if use not in _CHANGES or earlier > 1:
        return f"the step {named(step)}"
    return f"the second {_CHANGES[use].removeprefix('the ')}" if earlier else _CHANGES[use]


def consequences(facts: Facts, step: str, is_idle: bool) -> list[str]:
    graph, use = facts.graph, facts.use(step)
    if use == "interpolate" and not is_idle:
        again = [_averages_again(facts, step, variant) for variant in facts.variants(step)]
        return _where_true(again, "The average reference was then taken again.")
    if use == "ica" and not is_idle and rejected_segments(facts, step):
        return ["The rejected segments were left out of this fit."]
    if use == "remove_components" and rejected_segments(facts, step):
        segments = graph.source(step, "segments") or ""
        tables = (graph.parameters(segments, variant) for variant in facts.variants(segments))
        marked = [not table.get("ica_only") for table in tables]
        return _where_true(marked, "The rejected segments were marked as bad spans.")
    return _conditions(facts, step) if use == "epochs" else []


def _conditions(facts: Facts, step: str) -> list[str]:
    conditions = facts.index.job["conditions"]
    cued: set[str] = set()
    for key in filter(None, facts.index.steps[step]["keys"]):
        cued.update(facts.store.result(key).read("cue_condition"))
        if len(cued) == len(conditions):
            break
    found: list[str] = []
    absent: list[str] = []
    for name, labels in conditions.items():
        (found if name in cued else absent).append(f"{name} (event {joined(labels, 'or')})")
    sentences = []
    if found:
        sentences.append(f"The condition{'s were' if len(found) > 1 else ' was'} {joined(found)}.")
    if absent:
        sentences.append(f"No recording had the condition {joined(absent, 'or')}.")
    return sentences


def _where_true(by_variant: Sequence[bool], sentence: str) -> list[str]:
    if not any(by_variant):
        return []
    return [sentence if all(by_variant) else with_opening("In some variants", sentence)]


def _averages_again(facts: Facts, step: str, variant: Variant) -> bool:
    references = (name for name in facts.graph.lineage(step) if facts.use(name) == "reference")
    last = next(references, None)
    if last is None or not facts.graph.parameters(step, variant)["rereference"]:
        return False
    to = facts.graph.parameters(last, variant)["to"]  # a swept value is as the user wrote it
    return [name.lower() for name in ([to] if isinstance(to, str) else to)] == ["average"]
