"""A study's design in a few lines: its subjects, their groups, and the trials of each condition."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from cohort.errors import DataError, listed
from cohort.io.events.labels import matching
from cohort.io.files.text import natural_key
from cohort.io.source import Source
from cohort.wording import counted

_MOST_LEVELS, _MOST_COLUMNS, _MOST_CONDITIONS, _MOST_NAMES = 8, 10, 40, 5
_MISSING = "no value"


def describe_subjects(sources: Sequence[Source]) -> list[str]:
    """How many subjects there are, in all and by each field and participant column."""
    if "subject" not in sources[0].fields:
        n_subjects = counted(len(sources), "subject")
        return [f"Subjects: no field {{subject}}, so the recordings count as {n_subjects}"]
    n_recordings = Counter(source.fields["subject"] for source in sources)
    lines = [
        f"Subjects: {len(n_recordings):,} ({listed(n_recordings, _MOST_NAMES)}); "
        f"recordings of each: {_extent(list(n_recordings.values()))}"
    ]
    subjects: dict[str, dict[str | float | None, set[str]]] = {}
    for source in sources:
        for column, value in {**source.fields, **source.participant}.items():
            levels = subjects.setdefault(column, {})
            levels.setdefault(value, set()).add(source.fields["subject"])
    del subjects["subject"]
    for column, levels in list(subjects.items())[:_MOST_COLUMNS]:
        lines.append(f"  {column}: {_levels(levels)}")
    if len(subjects) > _MOST_COLUMNS:
        lines.append(f"  and {counted(len(subjects) - _MOST_COLUMNS, 'other column')}")
    return lines


def _levels(subjects: Mapping[str | float | None, set[str]]) -> str:
    """Each level with its number of subjects; of many numbers, only the range."""
    known = [value for value in subjects if value not in (None, "")]
    numbers = [value for value in known if isinstance(value, float)]
    if len(numbers) > _MOST_LEVELS // 2:
        text = f"{min(numbers):g} to {max(numbers):g}"
    else:
        counts = {_level_name(value): len(subjects[value]) for value in known}
        names = sorted(counts, key=natural_key)
        text = listed((f"{name} (n = {counts[name]:,})" for name in names), _MOST_LEVELS)
    if lacking := subjects.get(None, set()) | subjects.get("", set()):
        text += f"; {_MISSING} for {listed(sorted(lacking, key=natural_key), _MOST_NAMES)}"
    return text


def _level_name(value: str | float | None) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return str(value)


def describe_conditions(
    conditions: Mapping[str, Sequence[str]], events_by_recording: Mapping[str, Mapping[str, int]]
) -> list[str]:
    """How many events each condition has, before any trial is rejected."""
    if not conditions or not events_by_recording:
        return []
    lines = ["Trials per condition, before any rejection:"]
    for condition, wanted in list(conditions.items())[:_MOST_CONDITIONS]:
        counts = {name: _n_trials(events, wanted) for name, events in events_by_recording.items()}
        line = f"  {condition}: {sum(counts.values()):,} in all, "
        line += f"{_extent(list(counts.values()))} per recording"
        usual = np.median(list(counts.values()))
        if few := [f"{name} ({count})" for name, count in counts.items() if count < usual / 2]:
            line += f"; few in {listed(few, _MOST_NAMES)}"
        lines.append(line)
    if len(conditions) > _MOST_CONDITIONS:
        lines.append(f"  and {counted(len(conditions) - _MOST_CONDITIONS, 'other condition')}")
    return lines


def _n_trials(events: Mapping[str, int], wanted: Sequence[str]) -> int:
    try:
        chosen = matching(list(events), wanted)
    except DataError:
        return 0  # an ambiguous label is among the job's errors
    return sum(count for count, fits in zip(events.values(), chosen, strict=True) if fits)


def _extent(counts: Sequence[int]) -> str:
    fewest, most = min(counts), max(counts)
    if fewest == most:
        return f"{most:,}"
    return f"{fewest:,} to {most:,}"
