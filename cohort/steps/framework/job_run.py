"""A job as it ran, from its store and its index."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np
import xarray as xr
from pydantic import ValidationError

from cohort.errors import DamagedResultError, DataError
from cohort.steps.framework.accounts import Account, Floats
from cohort.steps.framework.definition import RESERVED_KEYS, Step
from cohort.steps.framework.registry import built_in_steps
from cohort.steps.framework.step_run import StepRun, parameters_from
from cohort.store.graph import Graph
from cohort.store.index import QUALITY, Index
from cohort.store.layout import Store
from cohort.store.study import Study
from cohort.wording import counted, named, settings_text


class JobRun:
    """A store is data, so code that it names is never loaded for its sake.

    A user's step is at hand only if it is among ``loaded``, by its name in the job. Otherwise it
    is known by what its run wrote into the index.
    """

    def __init__(
        self, store: Store, index: Index, loaded: Mapping[str, Step] | None = None
    ) -> None:
        self.store, self.index, self.graph = store, index, Graph(index)
        self._loaded = loaded or {}
        self.recordings: list[str] = [each["id"] for each in index.recordings]
        self.conditions: Mapping[str, list[str]] = index.job.get("conditions", {})
        self.steps = {name: StepRun(self, name) for name in index.steps}
        """In running order."""

    @cached_property
    def ran(self) -> list[StepRun]:
        return [run for run in self.steps.values() if run.has_run]

    def stored(self, *kinds: str) -> list[StepRun]:
        return [self.steps[name] for name in self.graph.stored(*kinds)]

    def subjects(self, recordings: Iterable[str]) -> list[str]:
        owners = (self._subject_of.get(recording) for recording in recordings)
        return list(dict.fromkeys(filter(None, owners)))

    def amount(self, recordings: Iterable[str]) -> str:
        """Such as ``4 recordings from 2 subjects``."""
        own = list(recordings)
        text = counted(len(own), "recording")
        if subjects := self.subjects(own):
            text += f" from {counted(len(subjects), 'subject')}"
        return text

    @cached_property
    def _subject_of(self) -> dict[str, str | None]:
        return {each["id"]: each["fields"].get("subject") for each in self.index.recordings}

    def code_of(self, run: StepRun) -> Step | None:
        if run.name in self._loaded:
            return self._loaded[run.name]
        step = built_in_steps().get(run.use)
        if step is None or _has_version_of_users_step(run):
            return None
        try:
            parameters_from(step, run.table())
        except ValidationError:  # a later release wrote the store
            return None
        return step

    def account_of(self, run: StepRun) -> Account:
        if run.step is None and "account" in run.entry:
            return Account(**run.entry["account"])
        if run.step is not None and run.step.tell is not None:
            return run.step.tell(run)
        return usual_account(run)

    def collected(self, run: StepRun, measure: str) -> tuple[Floats, frozenset[str]]:
        """A measure (variant, recording) from the table of all, and whose values that has."""
        values = np.full((len(run.variants), len(self.recordings)), np.nan)
        if self._quality is None:
            return values, frozenset()
        collector, table = self._quality
        names = collector.entry["reads"]["measures"]
        if run.name not in names:
            return values, frozenset()
        # Where several steps report one measure, only the last one's column has its plain name.
        later = names[names.index(run.name) + 1 :]
        if any(measure in self.steps[name].measures for name in later):
            measure = f"{run.name}_{measure}"
        if measure not in table:
            return values, frozenset()
        column, swept = table[measure], list(run.entry["sweep"])
        others = [dim for dim in column.dims if dim not in ("recording", *swept)]
        own = column.max(others).reindex(recording=self.recordings)
        values[:] = own.transpose(*swept, "recording").values.reshape(values.shape)
        rows = zip(self.recordings, self.index.keys_by_recording(collector.name), strict=True)
        return values, frozenset(recording for recording, keys in rows if all(keys))

    @cached_property
    def _quality(self) -> tuple[StepRun, xr.Dataset] | None:
        """The last step that collects the measures, and its table."""
        for run in reversed(self.ran):
            if run.kind == QUALITY and "measures" in run.entry["reads"] and run.step is not None:
                with suppress(DataError, DamagedResultError):
                    return run, Study(self.store, self.index)[run.name].compute()
                break
        return None


def usual_account(run: StepRun) -> Account:
    """Of a step that has none of its own."""
    method = run.sentences() or [_undescribed(run)]
    if run.is_group:
        return Account(method, [run.group_size()])
    return Account(method, run.on_average())


def _undescribed(run: StepRun) -> str:
    untold = (*RESERVED_KEYS, *run.swept)
    table = {key: value for key, value in run.table().items() if key not in untold}
    text = f"The custom step {named(run.name)} ({run.use}) was applied"
    if table:
        text += f" with {settings_text(table)}"
    return f"{text}."


def _has_version_of_users_step(run: StepRun) -> bool:
    """A package may have offered a step under a name that a built-in one has taken since."""
    for result in run.results:
        with suppress(DamagedResultError):
            return isinstance(result.manifest["attrs"].get("provenance", {}).get("version"), str)
    return False
