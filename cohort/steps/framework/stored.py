"""One step's stored results, read from cohort-wide arrays wherever there are any."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort.errors import DamagedResultError, DataError
from cohort.store.axes import Axis
from cohort.store.catalog import Catalog
from cohort.store.graph import Graph, Variant
from cohort.store.groups import Group
from cohort.store.layout import Store
from cohort.store.study import Study


class StoredResults:
    """Opening each recording's result would take minutes in a large cohort. These calls do not."""

    def __init__(self, store: Store, graph: Graph, step: str) -> None:
        self._store, self._graph, self._step = store, graph, step
        self._index = graph.index

    def __iter__(self) -> Iterator[Group]:
        """Each result, unopened: by recording, and within it by variant."""
        for key in self._index.steps[self._step]["keys"]:
            if key:
                yield self._store.result(key)

    def of(self, variant: Variant, recording: str | None = None) -> Group | None:
        """One result, if there is one. A group step's has no recording."""
        place = 0
        if recording is not None:
            place = self._graph.positions[recording]
        key = self._graph.keys(self._step, variant)[place]
        return self._store.result(key) if key else None

    @cached_property
    def view(self) -> xr.Dataset | None:
        """The cohort-wide result, lazily, if the recordings' results can be merged."""
        try:
            return Study(self._store, self._index)[self._step]
        except DataError:
            return None

    def by_recording(self, variant: Variant) -> xr.Dataset | None:
        """One variant of the view, if it has values by recording."""
        if self.view is None or "recording" not in self.view.dims:
            return None
        swept = self._index.steps[self._step]["sweep"]
        return self.view.isel({key: labels.index(variant[key]) for key, labels in swept.items()})

    def arrays(self, name: str) -> Iterator[tuple[str, NDArray[Any]]]:
        """A small variable of each result, with its recording. It may be padded."""
        members = self._index.members(self._step)
        n_variants = len(self._graph.variants([self._step]))
        recordings = np.repeat(members.leading["recording"], n_variants).tolist()
        if self.view is None:
            for recording, key in zip(recordings, members.keys, strict=True):
                if key and name in self._store.result(key).manifest["variables"]:
                    yield recording, self._store.result(key).read(name)
        elif name in self.view.variables:
            merged = self.view[name].values
            stacked = merged.reshape(len(recordings), *merged.shape[len(members.shape) :])
            for recording, key, own in zip(recordings, members.keys, stacked, strict=True):
                if key:
                    yield recording, own

    def sizes(self, dim: str) -> NDArray[np.float64]:
        """The length of a dimension, shape (variant, recording), NaN where there is none."""
        rows = []
        for variant in self._graph.variants([self._step]):
            rows.append([axis.get("size") for axis in self.axes(dim, variant)])
        return np.array(rows, dtype=float)

    def axes(self, dim: str, variant: Variant) -> list[Axis]:
        """By recording; empty where there is none."""
        found = []
        for key in self._graph.keys(self._step, variant):
            entry = self._entries.get(key)
            if entry and dim in entry[1]:
                found.append(self._catalog.axes[entry[1][dim]])
            else:
                found.append({})
        return found

    @cached_property
    def measures(self) -> dict[str, dict[str, Any]]:
        """Those of the first result."""
        for result in self:
            return result.manifest["attrs"].get("measures", {})
        return {}

    def shared_attribute(self, name: str) -> Any:
        """An attribute's value, if all results agree on it."""
        return self._catalog.attrs.get(name)

    @property
    def software(self) -> list[dict[str, str]]:
        """Each distinct set of versions by package that made any of them."""
        return self._catalog.software

    @cached_property
    def _catalog(self) -> Catalog:
        members = self._index.members(self._step)
        try:
            return Catalog.read(self._store.group(members.folder(self._store)))
        except DamagedResultError:
            return Catalog.collect(self._store, members.keys)

    @cached_property
    def _entries(self) -> dict[str | None, Any]:
        keys = self._index.members(self._step).keys
        return dict(zip(keys, self._catalog.entries, strict=True))


class CollectedMeasures:
    """The table in which one step collects the measures of the others."""

    def __init__(self, store: Store, graph: Graph, collector: str | None) -> None:
        self._graph = graph
        self._results: dict[str, StoredResults] = {}
        """Of the steps that it collects from, in running order."""
        self._table = xr.Dataset()
        self._complete: set[str] = set()
        if collector is None:
            return
        index = graph.index
        with suppress(DataError, DamagedResultError):
            self._table = Study(store, index)[collector].compute()
            for step in index.steps[collector]["reads"].get("measures", []):
                self._results[step] = StoredResults(store, graph, step)
            rows = zip(graph.positions, index.keys_by_recording(collector), strict=True)
            self._complete = {recording for recording, keys in rows if all(keys)}

    def values(self, step: str, measure: str) -> tuple[NDArray[np.float64], set[str]]:
        """A step's measure (variant, recording), and the recordings whose values are all there."""
        recordings = list(self._graph.positions)
        values = np.full((len(self._graph.variants([step])), len(recordings)), np.nan)
        column = self._column(step, measure)
        if column is None:
            return values, set()
        swept = list(self._graph.steps[step]["sweep"])
        later_keys = [dim for dim in column.dims if dim not in ("recording", *swept)]
        own = column.max(later_keys).reindex(recording=recordings)
        values[:] = own.transpose(*swept, "recording").values.reshape(values.shape)
        return values, self._complete

    def _column(self, step: str, measure: str) -> xr.DataArray | None:
        steps = list(self._results)
        if step not in steps:
            return None
        # Where several steps report one measure, only the last one's column has its plain name.
        for later in steps[steps.index(step) + 1 :]:
            if measure in self._results[later].measures:
                return self._table.get(f"{step}_{measure}")
        return self._table.get(measure)
