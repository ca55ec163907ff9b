"""A cohort in a few lines: what is usual, and which recordings differ."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from reprlib import Repr
from typing import TypeVar

import numpy as np

from cohort.errors import listed
from cohort.io.files.text import natural_key
from cohort.parameters import Outline
from cohort.wording import counted

_MOST_GROUPS, _MOST_NAMES, _MOST_LABELS = 4, 5, 15
_LABEL = Repr()
_LABEL.maxstring = 60

Key = TypeVar("Key", bound=Hashable)


def summarise(outlines: Mapping[str, Outline]) -> list[str]:
    """Lines on the rates, channels, durations and events of the recordings, by id.

    The number of lines does not grow with the cohort.
    """
    if not outlines:
        return []
    return [*_rates(outlines), *_channels(outlines), *_durations(outlines), *_events(outlines)]


def _groups(values: Mapping[str, Key]) -> list[tuple[Key, list[str]]]:
    """Recordings by value, the largest group first."""
    groups = defaultdict(list)
    for name, value in values.items():
        groups[value].append(name)
    return sorted(groups.items(), key=lambda group: -len(group[1]))


def _who(names: list[str]) -> str:
    return listed(names, _MOST_NAMES)


def _share(count: int, outlines: Mapping[str, Outline]) -> str:
    if count != len(outlines):
        return f"{count:,} of {len(outlines):,} recordings"
    if count > 1:
        return f"all {count:,} recordings"
    return "the one recording"


def _shortened(lines: list[str], most: int, noun: str) -> list[str]:
    if len(lines) <= most:
        return lines
    return [*lines[:most], f"  and {counted(len(lines) - most, 'other ' + noun)}"]


def _rates(outlines: Mapping[str, Outline]) -> list[str]:
    (usual, most), *others = _groups({name: item.sfreq for name, item in outlines.items()})
    lines = [f"  {rate:.10g} Hz: {_who(names)}" for rate, names in others]
    return [
        f"Rate: {usual:.10g} Hz in {_share(len(most), outlines)}",
        *_shortened(lines, _MOST_GROUPS, "rate"),
    ]


def _channels(outlines: Mapping[str, Outline]) -> list[str]:
    sets = {
        name: frozenset(zip(item.channels, item.types, strict=True))
        for name, item in outlines.items()
    }
    (usual, most), *others = _groups(sets)
    types = Counter(outlines[most[0]].types).most_common()
    kinds = ", ".join(f"{count} {_type_name(kind)}" for kind, count in types)
    lines = []
    for channels, names in others:
        differences = []
        for word, part in (("without", usual - channels), ("with", channels - usual)):
            if part:
                differing = sorted((_channel(*item) for item in part), key=natural_key)
                differences.append(f"{word} {listed(differing, 6)}")
        lines.append(f"  {'; '.join(differences)}: {_who(names)}")
    return [
        f"Channels: {kinds} in {_share(len(most), outlines)}",
        *_shortened(lines, _MOST_GROUPS, "set"),
    ]


def _type_name(kind: str) -> str:
    if len(kind) == 3:  # an abbreviation such as EOG
        return kind.upper()
    return kind


def _channel(name: str, kind: str) -> str:
    if kind == "eeg":
        return name
    return f"{name} ({kind})"


def _time(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    if seconds < 7200:
        return f"{seconds / 60:.1f} min"
    return f"{seconds / 3600:,.1f} h"


def _durations(outlines: Mapping[str, Outline]) -> list[str]:
    seconds = {name: item.duration for name, item in outlines.items()}
    low, usual, high = np.percentile(list(seconds.values()), [0, 50, 100])
    extent = _time(low)
    if _time(low) != _time(high):
        extent += f" to {_time(high)}, median {_time(usual)}"
    lines = [f"Duration: {extent}, {_time(sum(seconds.values()))} in all"]
    for word, odd in (
        ("shorter", [name for name in seconds if seconds[name] < 0.75 * usual]),
        ("longer", [name for name in seconds if seconds[name] > 1.5 * usual]),
    ):
        if odd:
            odd.sort(key=lambda name: -abs(seconds[name] - usual))
            lines.append(f"  much {word}: {_who([f'{n} ({_time(seconds[n])})' for n in odd])}")
    return lines


def _events(outlines: Mapping[str, Outline]) -> list[str]:
    totals: Counter[str] = Counter()
    for item in outlines.values():
        totals.update(item.events)
    if not totals:
        return ["Events: none"]
    lines = [f"Events: {totals.total():,} with {counted(len(totals), 'label')}"]
    for label in sorted(dict(totals.most_common(_MOST_LABELS)), key=natural_key):
        counts = {name: item.events.get(label, 0) for name, item in outlines.items()}
        low, usual, high = np.percentile(list(counts.values()), [0, 50, 100])
        extent = f"{low:.0f}"
        if low != high:
            extent += f" to {high:.0f}"
        line = f"  {_LABEL.repr(label)}: {totals[label]:,}, {extent} per recording"
        odd = [
            f"{n} ({count})" for n, count in counts.items() if not usual / 2 <= count <= usual * 2
        ]
        if odd and usual:
            line += f"; unusual in {_who(odd)}"
        elif odd:
            line += f"; only in {_who(odd)}"
        lines.append(line)
    if len(totals) > _MOST_LABELS:
        lines.append(f"  and {counted(len(totals) - _MOST_LABELS, 'rarer label')}")
    return lines
