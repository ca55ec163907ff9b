"""Drawn sections are results like any other: named by a key, made by a worker, and reused."""

import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from cohort.errors import CohortError, DataError
from cohort.plot.items import Item, failure
from cohort.report.sections import Section, group_sections, recording_sections
from cohort.report.settings import settings_of
from cohort.report.shelf import Shelf
from cohort.schema import labels
from cohort.store.catalog import Members
from cohort.store.graph import Graph
from cohort.store.index import Index
from cohort.store.keys import digest, file_digest
from cohort.store.layout import Store
from cohort.store.view import View

_MATPLOTLIB = threading.Lock()
_SOURCES = (".py", ".html", ".css", ".js")
_NOT_DRAWING = ("pages", "methods_text")


@cache
def code_version(pages: bool = False) -> str:
    """Changes with the code that draws, or with all of the report's, so that nothing is stale."""
    root = Path(__file__).parent
    files = sorted(file for file in root.rglob("*.*") if file.suffix in _SOURCES)
    drawing = [file for file in files if file.relative_to(root).parts[0] not in _NOT_DRAWING]
    return digest([file_digest(file) for file in (files if pages else drawing)])


@dataclass(frozen=True)
class Drawing:
    """One section, of one recording or of the cohort."""

    key: str
    section: Section
    inputs: Mapping[str, str | Members]
    """By argument, the key of one result or the members of a cohort-wide one."""
    subjects: Mapping[str, Any] = field(default_factory=dict)
    """Whose each recording is."""


class Drawings:
    """Everything that can be drawn from the results that exist."""

    def __init__(self, index: Index) -> None:
        self.index, self.graph = index, Graph(index)
        self._wanted = settings_of(index).figures
        self._conditions = list(index.job.get("conditions", ()))

    @cached_property
    def of_recordings(self) -> list[list[Drawing]]:
        found: list[list[Drawing]] = [[] for _ in self.index.recordings]
        for section in recording_sections(self.graph) if self._wanted else ():
            identity = _identity(section)
            columns = [self.graph.keys(step, section.variant) for step in section.inputs.values()]
            for own, recording, *keys in zip(found, self.index.recordings, *columns, strict=True):
                if keys[0]:
                    inputs = {r: key for r, key in zip(section.inputs, keys, strict=True) if key}
                    fitted = section.overridden(self.graph.overrides(recording["id"]))
                    parts = [identity if fitted is section else _identity(fitted), *keys]
                    own.append(Drawing(digest(parts), fitted, inputs))
        return found

    @cached_property
    def of_cohort(self) -> list[Drawing]:
        subjects = {
            each["id"]: each["fields"].get("subject", each["id"]) for each in self.index.recordings
        }
        found = []
        for section in group_sections(self.graph) if self._wanted else ():
            keys = [self.graph.keys(step, section.variant) for step in section.inputs.values()]
            if any(keys[0]):
                inputs = {
                    role: self._members(step, own)
                    for (role, step), own in zip(section.inputs.items(), keys, strict=True)
                    if any(own)
                }
                parts = [_identity(section), keys, list(subjects.items()), self._conditions]
                found.append(Drawing(digest(parts), section, inputs, subjects))
        return found

    def _members(self, step: str, keys: list[str | None]) -> Members:
        if self.index.steps[step]["group"]:
            return Members({}, keys, self._conditions)
        done = {r["id"]: key for r, key in zip(self.index.recordings, keys, strict=True) if key}
        return Members({"recording": list(done)}, list(done.values()), self._conditions)

    def batches(self) -> Iterator[list[Drawing]]:
        """What belongs in one task. The cohort's come first, since they take longest."""
        yield from ([drawing] for drawing in self.of_cohort)
        yield from self.of_recordings

    def keys(self) -> list[str]:
        return [drawing.key for batch in self.batches() for drawing in batch]


def _identity(section: Section) -> str:
    return digest([code_version(), section.draw, section.options, list(section.inputs)])


def draw(shelf: Shelf, drawings: Sequence[Drawing]) -> dict[str, str]:
    """Draw and store sections. Returns, by key, why any could not be drawn."""
    import dask

    from cohort.plot.style import style

    errors = {}
    with _MATPLOTLIB, style(), warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore")
        for drawing in drawings:
            try:
                items = list(_items(shelf.store, drawing))
                shelf.put(drawing.key, items)
                if items and items[-1]["type"] == "failure":
                    errors[drawing.key] = items[-1]["text"]
            except CohortError as error:
                errors[drawing.key] = str(error)
            except Exception as error:
                errors[drawing.key] = f"{type(error).__name__}: {error}"
    return errors


def _items(store: Store, drawing: Drawing) -> Iterator[Item]:
    """What the data do not allow would fail again, so it is kept as the section's last word."""
    module, _, name = drawing.section.draw.rpartition(".")
    function = getattr(import_module(f"cohort.report.{module}"), name)
    try:
        inputs = {r: _read(store, each, drawing.subjects) for r, each in drawing.inputs.items()}
        yield from function(**inputs, **drawing.section.options)
    except DataError as error:
        yield failure(str(error))


def _read(store: Store, source: str | Members, subjects: Mapping[str, Any]) -> xr.Dataset:
    if isinstance(source, str):
        return store.result(source).load()
    view = View(store, source).lazy()
    if not source.leading:
        return view.compute()
    owners = [subjects[recording] for recording in source.leading["recording"]]
    return view.assign_coords(subject=labels("recording", owners))
