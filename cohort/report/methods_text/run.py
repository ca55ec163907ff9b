"""The closing paragraphs: departures from one setting, and software."""

import math
from collections import Counter

from cohort.report.methods_text.references import Bibliography
from cohort.steps.framework.facts import Facts
from cohort.wording import (
    counted,
    joined,
    named,
    settings_text,
    some_of,
    value_text,
)

_PACKAGES = {
    "mne": ("MNE-Python", "10.3389/fnins.2013.00267"),
    "mne-icalabel": ("MNE-ICALabel", "10.21105/joss.04484"),
    "numpy": ("NumPy", ""),
    "scipy": ("SciPy", ""),
    "zarr": ("Zarr", ""),
}
_MOST_OVERRIDES = 10


def departures_paragraph(facts: Facts) -> str:
    return " ".join(_sweep(facts) + _overrides(facts))


def _sweep(facts: Facts) -> list[str]:
    swept = {key for step in facts.ran for key in facts.index.steps[step]["sweep"]}
    sweep = {key: labels for key, labels in facts.graph.sweep.items() if key in swept}
    if not sweep:
        return []
    keys = joined(f"{key} ({', '.join(map(value_text, labels))})" for key, labels in sweep.items())
    count = counted(math.prod(map(len, sweep.values())), "variant")
    which = "combination" if len(sweep) > 1 else "value"
    sentences = [f"The analysis was run in {count}, one for each {which} of {keys}."]
    if fruitless := _values_without_a_result(facts):
        sentences.append(f"No result came of {joined(fruitless, 'or')}.")
    if any(facts.index.steps[step]["group"] for step in facts.ran):
        sentences.append("Group results were computed per variant, uncorrected for their number.")
    return sentences


def _values_without_a_result(facts: Facts) -> list[str]:
    found = []
    for key, labels in facts.graph.sweep.items():
        step = key.partition(".")[0]
        if step in facts.ran:
            used = [each[key] for each in facts.variants(step) if facts.has_result(step, each)]
            found += [settings_text({key: label}) for label in labels if label not in used]
    return found


def _overrides(facts: Facts) -> list[str]:
    recordings: set[str] = set()
    owners: dict[tuple[str, str], list[str]] = {}
    keys: Counter[tuple[str, str]] = Counter()
    for step in facts.ran:
        for recording, table in facts.overrides(step).items():
            recordings.add(recording)
            owners.setdefault((step, settings_text(table)), []).append(recording)
            keys.update((step, key) for key in table)
    if not recordings:
        return []
    if len(owners) <= _MOST_OVERRIDES:
        parts = [
            f"for {some_of(own)}, {settings} in the step {named(step)}"
            for (step, settings), own in owners.items()
        ]
    else:
        parts = [f"{key} in the step {named(step)} for {n:,}" for (step, key), n in keys.items()]
    count = counted(len(recordings), "recording")
    return [f"Settings were overridden individually for {count}: {'; '.join(parts)}."]


def software_paragraph(facts: Facts, bibliography: Bibliography) -> str:
    versions = facts.software()
    if not any(facts.use(step) == "components" for step in facts.ran):
        versions.pop("mne-icalabel", None)
    parts = []
    for package, own in versions.items():
        title, doi = _PACKAGES.get(package, (package, ""))
        parts.append(f"{title} {joined(own)}{bibliography.cite([doi] if doi else [])}")
    mixed = any(len(own) > 1 for own in versions.values())
    reused = " Results from runs with different versions were combined." if mixed else ""
    return (
        f"The analysis used {joined(parts)}.{reused} Random seeds were derived from the seed "
        f"{facts.index.job['seed']}. The resolved job file lists every parameter and repeats the "
        "analysis."
    )
