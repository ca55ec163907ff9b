"""A job's steps and variants, as its index tells them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

from cohort.store.index import Index

Variant = Mapping[str, Any]


class Graph:
    def __init__(self, index: Index) -> None:
        self.index, self.steps = index, index.steps
        labels = {key: own for entry in self.steps.values() for key, own in entry["sweep"].items()}
        self.sweep = {key: labels[key] for key in index.job.get("sweep", ()) if key in labels}

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each recording's place among a step's keys, by its id."""
        return {each["id"]: place for place, each in enumerate(self.index.recordings)}

    def stored(self, *kinds: str) -> list[str]:
        return [
            name for name, entry in self.steps.items() if entry["kind"] in kinds and entry["stored"]
        ]

    def source(self, step: str, role: str | None = None) -> str | None:
        """The step that feeds an argument, by default the first."""
        reads = self.steps[step]["reads"]
        if role is None:
            names = next(iter(reads.values()), ())
        else:
            names = reads.get(role, ())
        return names[0] if names else None

    def lineage(self, step: str) -> Iterator[str]:
        """The step, its first input, that one's first input, and so on back to the reader."""
        current: str | None = step
        while current is not None:
            yield current
            current = self.source(current)

    def readers(self, step: str, *kinds: str) -> list[str]:
        """The steps that read this one; of these kinds only, if any are given."""
        return [
            name
            for name, entry in self.steps.items()
            if any(step in names for names in entry["reads"].values())
            and (not kinds or entry["kind"] in kinds)
        ]

    def table(self, step: str) -> dict[str, Any]:
        return self.index.job["steps"][step]

    def overrides(self, recording: str) -> dict[str, dict[str, Any]]:
        return self.index.job.get("overrides", {}).get(recording, {})

    def variants(self, steps: Sequence[str], most: int | None = None) -> list[dict[str, Any]]:
        """The first combinations of the swept keys that these steps depend on."""
        keys = [key for key in self.sweep if any(key in self.steps[s]["sweep"] for s in steps)]
        every = list(product(*(self.sweep[key] for key in keys)))[:most]
        return [dict(zip(keys, values, strict=True)) for values in every]

    def parameters(self, step: str, variant: Variant) -> dict[str, Any]:
        """A step's table with the values of one variant, which are not always their labels."""
        swept = {
            key.partition(".")[2]: self.index.job["sweep"][key][self.sweep[key].index(label)]
            for key, label in variant.items()
            if key.startswith(f"{step}.")
        }
        return self.table(step) | swept

    def keys(self, step: str, variant: Variant | None) -> list[str | None]:
        """One variant's key for each recording, or the one key of a group step."""
        entry, number, count = self.steps[step], 0, 1
        for key, labels in entry["sweep"].items():
            number = number * len(labels) + labels.index((variant or {})[key])
            count *= len(labels)
        return entry["keys"][number::count]

    def has_run(self, step: str) -> bool:
        """A step that is not stored has run if one that reads it has."""
        if self.steps[step]["stored"]:
            return any(self.steps[step]["keys"])
        return any(map(self.has_run, self.readers(step)))


def variant_text(variant: Variant | None) -> str:
    parts = []
    for key, label in (variant or {}).items():
        if isinstance(label, bool):
            label = str(label).lower()  # as TOML writes it
        parts.append(f"{key} = {label}")
    return ", ".join(parts)
