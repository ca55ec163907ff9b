"""One step's stored results, read from cohort-wide arrays wherever there are any."""

from collections.abc import Iterator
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
