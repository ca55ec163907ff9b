"""What the methods text says of the numbers of trials, whichever step counted them."""

from cohort.steps.framework.step_run import StepRun
from cohort.wording import counted_by_name


def kept_and_dropped(run: StepRun) -> list[str]:
    """For a step of the kind ``epochs``."""
    clauses = {"{} epochs were kept": "n_epochs", "{} were dropped": "n_epochs_dropped"}
    return run.on_average(clauses)


def empty_conditions(run: StepRun) -> list[str]:
    """For a step of the kind ``erp``: the recordings that have no trial of a condition."""
    lacking: dict[str, list[str]] = {}
    for variant in run.variants:
        for condition, counts in run.trials(variant).items():
            for recording, count in counts.items():
                if not count:
                    lacking.setdefault(condition, []).append(recording)
    opening = "There was"
    if run.entry["sweep"]:
        opening += ", in at least one variant,"
    sentences = []
    for condition, recordings in lacking.items():
        who = counted_by_name(list(dict.fromkeys(recordings)), "recording")
        sentences.append(f"{opening} no ERP of {condition} for {who}.")
    return sentences
