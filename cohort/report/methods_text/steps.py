"""The paragraphs on the steps that ran."""

from collections.abc import Mapping

from cohort.report.methods_text.channels import with_channels_left_out
from cohort.report.methods_text.filters import FILTER_DESIGN, filter_specification
from cohort.report.methods_text.group_members import members_sentences
from cohort.report.methods_text.idle_steps import account_if_idle, extent
from cohort.report.methods_text.references import Bibliography
from cohort.report.methods_text.removed import cohort_figures
from cohort.report.methods_text.used_values import with_used_values
from cohort.report.methods_text.variants import merged_sentences
from cohort.report.methods_text.wiring import consequences, in_context
from cohort.steps.framework.facts import UNTOLD, Facts
from cohort.wording import named, settings_text, with_ending

_WIRING_KEYS = ("use", "keep", "from")
_OPENS_PARAGRAPH = {"segments": "ica", "ica": "ica", "epochs": "trials", "scores": "trials"}


def step_paragraphs(facts: Facts, bibliography: Bibliography) -> list[str]:
    """In running order, except that the group steps that nothing else waits for come last."""
    steps = [step for step in facts.ran if facts.use(step) != "read"]
    statistics = [step for step in steps if _ends_at_the_group(facts, step)]
    paragraphs: list[list[str]] = [[]]
    topics = set()
    for step in (step for step in steps if step not in statistics):
        if (topic := _topic(facts, step)) and topic not in topics:
            topics.add(topic)
            paragraphs.append([])
        paragraphs[-1].append(step)
    accounts = {step: account_if_idle(facts, step) for step in steps}
    idle = {step: account for step, account in accounts.items() if account is not None}
    told = [
        [sentence for step in own for sentence in _sentences(facts, step, idle, bibliography)]
        for own in (*paragraphs, statistics)
    ]
    return [" ".join(sentences) for sentences in told if sentences]


def _ends_at_the_group(facts: Facts, step: str) -> bool:
    readers = facts.graph.readers(step)
    return facts.graph.steps[step]["group"] and all(_ends_at_the_group(facts, r) for r in readers)


def _topic(facts: Facts, step: str) -> str | None:
    is_filter_for_ica = facts.use(step) == "highpass" and facts.graph.readers(step, "ica")
    return "ica" if is_filter_for_ica else _OPENS_PARAGRAPH.get(facts.graph.steps[step]["kind"])


def _sentences(
    facts: Facts, step: str, idle: Mapping[str, list[str]], bibliography: Bibliography
) -> list[str]:
    """``idle`` has what is said of each step that found nothing to do."""
    if step in idle:
        return idle[step] + consequences(facts, step, is_idle=True)
    own = merged_sentences(facts, step)
    if not own and facts.use(step) not in UNTOLD:
        own = [_undescribed(facts, step)]
    if facts.use(step) == "pick_channels":
        own = with_channels_left_out(facts, step, own)
    sentences = in_context(facts, step, own, idle) if own else []
    if facts.index.steps[step]["group"]:
        sentences += members_sentences(facts, step)
    else:
        if own:
            sentences = with_used_values(facts, step, sentences)
            sentences += _on_how_many(facts, step) + extent(facts, step)
        sentences += consequences(facts, step, is_idle=False) + cohort_figures(facts, step, idle)
    if not sentences:
        return []
    specification = filter_specification(facts, step)
    dois = facts.index.steps[step]["citations"]
    others = [doi for doi in dois if not (specification and doi == FILTER_DESIGN)]
    # Epochs cite only for their rejection, which they tell last.
    place = len(own) - 1 if facts.use(step) == "epochs" else 0
    sentences[place] = with_ending(sentences[place], bibliography.cite(others, " ".join(sentences)))
    if specification:
        sentences.insert(1, with_ending(specification, bibliography.cite([FILTER_DESIGN])))
    return sentences


def _on_how_many(facts: Facts, step: str) -> list[str]:
    """Said where the number drops, and taken to hold for the steps that follow from this one."""
    _, *earlier = facts.graph.lineage(step)
    sources = [name for name in earlier if not facts.index.steps[name]["group"]]
    before, now = facts.reached(sources[0]) if sources else facts.ids, facts.reached(step)
    return [f"This was done for {facts.amount(now)}."] if len(now) < len(before) else []


def _undescribed(facts: Facts, step: str) -> str:
    swept = {key.partition(".")[2] for key in facts.graph.sweep if key.startswith(f"{step}.")}
    table = {k: v for k, v in facts.graph.table(step).items() if k not in (*_WIRING_KEYS, *swept)}
    settings = f" with {settings_text(table)}" if table else ""
    return f"The custom step {named(step)} ({facts.use(step)}) was applied{settings}."
