"""What the stored results say about a run, read from cohort-wide arrays wherever there are any."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort.errors import DamagedResultError, DataError
from cohort.store.axes import Axis
from cohort.store.catalog import Catalog
from cohort.store.graph import Graph, Variant
from cohort.store.groups import Group
from cohort.store.index import Index
from cohort.store.layout import Store
from cohort.store.study import Study
from cohort.wording import counted

Floats = NDArray[np.float64]

UNTOLD = ("decomposition", "erp_snr", "quality", "read")
"""The built-in steps without a sentence. They read the files or measure their quality."""
KEEPING_THE_RATE = (
    *("crop", "highpass", "interpolate", "lowpass", "pick_channels", "reference"),
    *("remove_components", "spread_channels"),
)
"""The built-in steps whose signal need not be stored, and has the rate of their input."""


class Run(NamedTuple):
    """A step that ran for one recording and variant."""

    recording: str
    variant: Variant
    settings: dict[str, Any]
    """With the swept and the overridden values."""
    rate: float | None
    """Of the signal that it read, if that is known."""


class Facts:
    def __init__(self, store: Store, index: Index) -> None:
        self.store, self.index, self.graph = store, index, Graph(index)
        self.ids = [recording["id"] for recording in index.recordings]
        self.ran = [step for step in index.steps if self.graph.has_run(step)]
        self._catalogs: dict[str, Catalog] = {}
        self._entries: dict[str, dict[str | None, Any]] = {}
        self._views: dict[str, xr.Dataset | None] = {}
        self._reached: dict[tuple[str, str], list[str]] = {}
        self._subject_of = {each["id"]: each["fields"].get("subject") for each in index.recordings}

    def use(self, step: str) -> str:
        return self.index.steps[step]["use"]

    def is_users_own(self, step: str) -> bool:
        """A package's step has a plain name. It is known by its silence, or by its version."""
        entry = self.index.steps[step]
        if ":" in entry["use"] or not (any(entry["sentences"]) or entry["use"] in UNTOLD):
            return True
        key = next(filter(None, entry["keys"]), None)
        provenance = self.store.result(key).manifest["attrs"].get("provenance", {}) if key else {}
        return isinstance(provenance.get("version"), str)

    def subjects(self, recordings: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(filter(None, map(self._subject_of.get, recordings))))

    def amount(self, recordings: Iterable[str]) -> str:
        """Such as ``4 recordings from 2 subjects``."""
        own = list(recordings)
        text, subjects = counted(len(own), "recording"), self.subjects(own)
        return f"{text} from {counted(len(subjects), 'subject')}" if subjects else text

    def reached(self, step: str, variant: Variant | None = None) -> list[str]:
        """The recordings for which a per-recording step has run, by default in any variant."""
        swept = self.index.steps[step]["sweep"]
        own = {key: label for key, label in (variant or {}).items() if key in swept}
        name = (step, repr(own))
        if name not in self._reached:
            found = self._find_reached(step, own)
            self._reached[name] = [recording for recording in self.ids if recording in found]
        return self._reached[name]

    def _find_reached(self, step: str, partial: Variant) -> set[str]:
        found: set[str] = set()
        if not self.index.steps[step]["stored"]:
            for reader in self.graph.readers(step):
                found.update(self.reached(reader, partial))
            return found
        for variant in self.variants(step):
            if all(variant[key] == label for key, label in partial.items()):
                keys = zip(self.ids, self.graph.keys(step, variant), strict=True)
                found.update(recording for recording, key in keys if key)
        return found

    def has_result(self, step: str, variant: Variant) -> bool:
        if self.index.steps[step]["group"]:
            return any(self.graph.keys(step, variant))
        return bool(self.reached(step, variant))

    def results(self, step: str) -> list[Group]:
        """Those of a group step, one for each variant that has one."""
        return [self.store.result(key) for key in self.index.steps[step]["keys"] if key]

    def runs(self, step: str) -> Iterator[Run]:
        """In the order of ``arrays``: by recording, and within it by variant."""
        source, overrides = self.graph.source(step), self.overrides(step)
        by_variant = [
            (
                variant,
                set(self.reached(step, variant)),
                self.graph.parameters(step, variant),
                self.rates(source, variant) if source else {},
            )
            for variant in self.variants(step)
        ]
        for recording in self.ids:
            for variant, reached, usual, rates in by_variant:
                if recording in reached:
                    settings = usual | overrides.get(recording, {})
                    yield Run(recording, variant, settings, rates.get(recording))

    def variants(self, step: str) -> list[dict[str, Any]]:
        return self.graph.variants([step])

    def overrides(self, step: str) -> dict[str, dict[str, Any]]:
        """The changed parameters, by recording, where the step has run with them."""
        every = self.index.job.get("overrides", {})
        tables = {recording: steps[step] for recording, steps in every.items() if steps.get(step)}
        reached = set(self.reached(step)) if tables else ()
        return {recording: table for recording, table in tables.items() if recording in reached}

    def software(self) -> dict[str, list[str]]:
        """Each package's versions, as the results that they made recorded them."""
        versions: dict[str, dict[str, None]] = {}
        for step in self.ran:
            for found in self._catalog(step).software if self.index.steps[step]["stored"] else ():
                for package, version in found.items():
                    versions.setdefault(package, {})[version] = None
        return {package: list(own) for package, own in versions.items()}

    def measures(self, step: str) -> dict[str, dict[str, Any]]:
        """``long_name`` and ``units`` of the step's measures, by name."""
        key = next(filter(None, self.index.steps[step]["keys"]), None)
        return self._measures_at(key) if key and not self.index.steps[step]["group"] else {}

    def values(self, step: str, name: str) -> Floats:
        """A measure, shape (variant of the step, recording), NaN where there is none."""
        keys = [self.graph.keys(step, variant) for variant in self.variants(step)]
        values = np.full((len(keys), len(self.ids)), np.nan)
        collected: set[str] = set()
        if (column := self._quality_column(step, name)) is not None:
            swept = list(self.index.steps[step]["sweep"])
            later = [dim for dim in column.dims if dim not in ("recording", *swept)]
            own = column.max(later).reindex(recording=self.ids).transpose(*swept, "recording")
            values[:] = own.values.reshape(values.shape)
            collected = self._fully_measured
        # A recording that failed at a later step has no row in `quality`.
        for row, variant_keys in zip(values, keys, strict=True):
            for place, key in enumerate(variant_keys):
                if key and self.ids[place] not in collected:
                    value = self._measures_at(key).get(name, {}).get("value")
                    row[place] = np.nan if value is None else value
        return values

    def sizes(self, step: str, dim: str) -> Floats:
        """The length of a dimension, shape (variant of the step, recording)."""
        axes = (self._axes(step, variant, dim) for variant in self.variants(step))
        return np.array([[axis.get("size") for axis in row] for row in axes], dtype=float)

    def shared_attribute(self, step: str, name: str) -> Any:
        """An attribute's value, if all of the step's results agree on it."""
        return self._catalog(step).attrs.get(name)

    def arrays(self, step: str, name: str) -> Iterator[tuple[str, NDArray[Any]]]:
        """A small variable of each result, with its recording. It may be padded."""
        view, members = self.view(step), self.index.members(step)
        recordings = np.repeat(members.leading["recording"], len(self.variants(step))).tolist()
        if view is None:
            for recording, key in zip(recordings, members.keys, strict=True):
                if key and name in self.store.result(key).manifest["variables"]:
                    yield recording, self.store.result(key).read(name)
        elif name in view.variables:
            merged = view[name].values
            stacked = merged.reshape(len(recordings), *merged.shape[len(members.shape) :])
            for recording, key, own in zip(recordings, members.keys, stacked, strict=True):
                if key:
                    yield recording, own

    def by_recording(self, step: str, variant: Variant) -> xr.Dataset | None:
        """One variant of a cohort-wide result, lazily, if it has values by recording."""
        view, swept = self.view(step), self.index.steps[step]["sweep"]
        if view is None or "recording" not in view.dims:
            return None
        return view.isel({key: labels.index(variant[key]) for key, labels in swept.items()})

    def trials(self, step: str, variant: Variant) -> dict[str, dict[str, float]]:
        """By condition, the number of trials in each recording that has the step's result."""
        result = self.by_recording(step, variant)
        if result is None or "n_trials" not in result:
            return {}
        if set(result["n_trials"].dims) != {"recording", "condition"}:
            return {}
        counts = result["n_trials"].transpose("recording", "condition").compute()
        table = counts.to_pandas().fillna(0)
        if not self.index.steps[step]["group"]:
            # A variant that failed is padded with no trials, like a condition that was never cued.
            table = table.loc[self.reached(step, variant)]
        return {str(condition): column.to_dict() for condition, column in table.items()}

    def view(self, step: str) -> xr.Dataset | None:
        """The cohort-wide result, if the recordings' results can be merged."""
        if step not in self._views:
            try:
                self._views[step] = Study(self.store, self.index)[step]
            except DataError:
                self._views[step] = None
        return self._views[step]

    def rates(self, step: str, variant: Variant) -> dict[str, float]:
        """The sampling rate of the signal that a step gives, by recording; empty if unknown."""
        entry = self.index.steps[step]
        if entry["stored"]:
            axes = zip(self.ids, self._axes(step, variant, "time"), strict=True)
            return {recording: axis["rate"] for recording, axis in axes if "rate" in axis}
        source = self.graph.source(step)
        if source is None or entry["use"] not in (*KEEPING_THE_RATE, "resample"):
            return {}
        rates = self.rates(source, variant)
        if entry["use"] == "resample":
            usual, changed = self.graph.parameters(step, variant), self.overrides(step)
            for recording, rate in rates.items():
                table = usual | changed.get(recording, {})
                rates[recording] = table["sfreq"] if table["upward"] else min(table["sfreq"], rate)
        return rates

    def _axes(self, step: str, variant: Variant, dim: str) -> list[Axis]:
        """By recording; empty where there is none."""
        axes = self._catalog(step).axes
        entries = map(self._entries[step].get, self.graph.keys(step, variant))
        return [axes[entry[1][dim]] if entry and dim in entry[1] else {} for entry in entries]

    def _catalog(self, step: str) -> Catalog:
        if step not in self._catalogs:
            members = self.index.members(step)
            try:
                self._catalogs[step] = Catalog.read(self.store.group(members.folder(self.store)))
            except DamagedResultError:
                self._catalogs[step] = Catalog.collect(self.store, members.keys)
            self._entries[step] = dict(zip(members.keys, self._catalogs[step].entries, strict=True))
        return self._catalogs[step]

    def _measures_at(self, key: str) -> dict[str, dict[str, Any]]:
        return self.store.result(key).manifest["attrs"].get("measures", {})

    @cached_property
    def _quality(self) -> tuple[list[str], xr.Dataset] | None:
        """The steps whose measures the last ``quality`` collects, and its table."""
        for step in reversed(self.ran):
            if self.use(step) == "quality":
                try:
                    table = Study(self.store, self.index)[step].compute()
                except (DataError, DamagedResultError):
                    return None
                return self.index.steps[step]["reads"]["measures"], table
        return None

    @cached_property
    def _fully_measured(self) -> set[str]:
        """The recordings that have a row in the last ``quality``, in every variant."""
        step = next(step for step in reversed(self.ran) if self.use(step) == "quality")
        rows = zip(self.ids, self.index.keys_by_recording(step), strict=True)
        return {recording for recording, keys in rows if all(keys)}

    def _quality_column(self, step: str, name: str) -> xr.DataArray | None:
        if self._quality is None or step not in self._quality[0]:
            return None
        steps, table = self._quality
        is_last = all(name not in self.measures(later) for later in steps[steps.index(step) + 1 :])
        return table.get(name if is_last else f"{step}_{name}")
