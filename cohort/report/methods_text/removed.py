"""How much each step found or removed, over the cohort."""

from collections.abc import Collection

import numpy as np

from cohort.steps.framework.facts import Facts, Floats
from cohort.wording import counted, counted_by_name, joined, span

_CLAUSES = {
    "n_noise_frequencies": "the number of noise frequencies was {}",
    "noise_frequency": "the strongest lay at {} Hz",
    "noise_ratio_before": "its power was {} times that of its surroundings before",
    "noise_ratio_after": "{} times afterwards",
    "n_bad_channels": "{} channels were marked as bad",
    "n_segments": "{} segments were tested",
    "n_segments_rejected": "{} were rejected",
    "time_rejected_percent": "{} % of the time was rejected",
    "samples_rejected_percent": "{} % of the samples were left out",
    "n_components": "there were {} components",
    "components_rejected_percent": "{} % of them were rejected",
    "variance_kept_percent": "{} % of the variance was kept",
    "n_brain_components": "ICLabel's most probable class was brain for {}",
    "brain_residual_variance": "the dipoles of brain components left a share of {} of their maps' "
    "variance unexplained",
    "n_epochs": "{} epochs were kept",
    "n_epochs_dropped": "{} were dropped",
    "n_scored_epochs": "{} epochs were scored",
    "mean_score": "the mean score was {}",
}


def cohort_figures(facts: Facts, step: str, idle: Collection[str]) -> list[str]:
    """Sentences on a per-recording step's measures, its convergence and its trials."""
    measures, templates = facts.measures(step), _CLAUSES
    if facts.is_users_own(step):
        templates = {name: _own_template(**about) for name, about in measures.items()}
    figures = {
        text: facts.values(step, name) for name, text in templates.items() if name in measures
    }
    refits = [name for name in facts.graph.readers(step, "ica") if name not in idle]
    if facts.use(step) == "ica" and not set(refits) & set(facts.ran):
        figures = {"{} channels entered the ICA": facts.sizes(step, "channel"), **figures}
    if facts.use(step) == "erp":
        figures |= _trials(facts, step)
    if facts.index.steps[step]["kind"] == "events" and facts.index.steps[step]["stored"]:
        figures["{} events were found"] = facts.sizes(step, "event")
    figures = {text: values for text, values in figures.items() if _rows(values)}
    varies = any(" to " in _means(values) for values in figures.values())
    opening = f"On average per recording{', depending on the variant' * varies},"
    clauses = [clause(text, values, len(facts.reached(step))) for text, values in figures.items()]
    sentences = [f"{opening} {joined(clauses)}."] if clauses else []
    if "ica_converged" in measures:
        sentences += _convergence(facts, step)
    if facts.use(step) in ("erp", "averages"):
        sentences += _empty_conditions(facts, step)
    return sentences


def clause(template: str, values: Floats, n_recordings: int) -> str:
    """The template around the mean of ``values`` (variant, recording), and then their spread."""
    rows = _rows(values)
    sizes, every = [len(row) for row in rows], np.concatenate(rows)
    spread = []
    if max(sizes) > 1 and every.min() < every.max():
        deviations = span(row.std(ddof=1) for row in rows if len(row) > 1)
        spread = [f"SD {deviations}", f"range {span(every)}"]
    elif max(sizes) > 1:
        spread = ["SD 0"]
    if min(sizes) < n_recordings:
        spread.append(f"n = {span(sizes)}")
    text = _means(values).join(template.rsplit("{}", 1))
    return f"{text} ({'; '.join(spread)})" if spread else text


def _rows(values: Floats) -> list[Floats]:
    return [row[np.isfinite(row)] for row in values if np.isfinite(row).any()]


def _means(values: Floats) -> str:
    return span(row.mean() for row in _rows(values))


def _own_template(long_name: str, units: str, value: float | None) -> str:
    return f"the measure “{long_name}” was {{}}" + ("" if units == "1" else f" {units}")


def _convergence(facts: Facts, step: str) -> list[str]:
    converged = facts.values(step, "ica_converged")
    n_fits, n_stopped = int(np.isfinite(converged).sum()), int((converged == 0).sum())
    if not n_stopped:
        return []
    return [f"The fit ended before it had converged in {n_stopped:,} of {counted(n_fits, 'case')}."]


def _trials(facts: Facts, step: str) -> dict[str, Floats]:
    by_variant = [facts.trials(step, variant) for variant in facts.variants(step)]
    return {
        f"the ERP of {condition} held {{}} epochs": np.array(
            [[own[condition].get(name, np.nan) for name in facts.ids] for own in by_variant]
        )
        for condition in by_variant[0]
    }


def _empty_conditions(facts: Facts, step: str) -> list[str]:
    lacking: dict[str, dict[str, None]] = {}
    for variant in facts.variants(step):
        for condition, counts in facts.trials(step, variant).items():
            for recording in (name for name, count in counts.items() if not count):
                lacking.setdefault(condition, {})[recording] = None
    where = ", in at least one variant," if facts.index.steps[step]["sweep"] else ""
    return [
        f"There was{where} no ERP of {condition} for {counted_by_name(list(own), 'recording')}."
        for condition, own in lacking.items()
    ]
