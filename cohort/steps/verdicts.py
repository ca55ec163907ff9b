"""How results and the methods text say that a user overruled what a step found."""

from collections.abc import Mapping

from cohort.steps.framework.step_run import StepRun
from cohort.wording import joined

MARKED, KEPT = "marked in the job file", "kept in the job file"
"""The ``reason`` of such a channel or component."""


def verdict_sentences(run: StepRun, outcomes: Mapping[str, str]) -> list[str]:
    """On those for the whole job. ``outcomes`` has, by parameter, such as "channels were kept"."""
    table = run.table()
    sentences = []
    for key, outcome in outcomes.items():
        if table.get(key) and key not in run.swept:
            sentences.append(f"Whatever was found, these {outcome}: {joined(table[key])}.")
    return sentences
