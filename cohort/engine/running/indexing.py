"""Describe a run's present state as the store's index."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cohort.citations import Citation, doi_of
from cohort.engine.planning.headers import is_reader
from cohort.engine.planning.ledger import GROUP, Ledger, Unit
from cohort.engine.planning.plan import WHOLE, Node, Plan
from cohort.engine.reading.job import Job
from cohort.errors import CohortError, DamagedResultError
from cohort.notes import is_warning, warning
from cohort.store.index import ALL, DONE, FAILED, PENDING, Index
from cohort.store.layout import Store


class StoredWarnings:
    """The warnings of stored results. Only a result that no earlier index knows is opened."""

    def __init__(self, store: Store, job: str) -> None:
        self._store = store
        self._by_key: dict[str, Sequence[str]] = {}
        with suppress(CohortError):
            earlier = Index.read(store, job)
            if earlier.warned is not None:
                for entry in earlier.steps.values():
                    self._by_key |= dict.fromkeys(filter(None, entry["keys"]), ())
                self._by_key |= earlier.warned

    def add(self, key: str, texts: Sequence[str]) -> None:
        self._by_key[key] = texts

    def of(self, key: str) -> Sequence[str]:
        if key not in self._by_key:
            with suppress(DamagedResultError):
                self._by_key[key] = self._store.result(key).manifest["attrs"].get("warnings", ())
        return self._by_key.get(key, ())


def build_index(
    ledger: Ledger, notes: list[str], stored: StoredWarnings, last_run: Mapping[str, Any]
) -> Index:
    plan = ledger.plan
    warned = {
        unit: texts
        for unit in ledger.done
        if unit.node.spec.stored and (texts := stored.of(ledger.keys[unit]))
    }
    warnings = _by_position(warned)
    failed = {unit.position for unit in ledger.failures}
    own_nodes = [node for node in plan.nodes if not node.group and node.spec.stored]
    readers = list(filter(is_reader, plan.nodes))
    recordings = []
    for position, source in enumerate(plan.sources):
        complete = all(Unit(node, position) in ledger.done for node in own_nodes)
        recordings.append(
            plan.describe(source)
            | {
                "files": [str(file) for file in source.files],
                "notes": _notes(ledger, position, readers, warnings[position]),
                "status": FAILED if position in failed else DONE if complete else PENDING,
            }
        )
    failures = [
        {
            "recording": ledger.recording(unit.position),
            "step": unit.node.spec.name,
            "variant": unit.node.variant,
            "message": ledger.failures[unit],
        }
        for unit in sorted(ledger.failures, key=lambda unit: (unit.position, unit.node.order))
    ]
    return Index(
        name=plan.job.name,
        job=resolved_job(plan),
        recordings=recordings,
        steps={name: _step_entry(ledger, name, nodes) for name, nodes in plan.results.items()},
        failures=failures,
        intermediates=[ledger.keys[unit] for unit in _stages(plan) if unit in ledger.done],
        notes=list(dict.fromkeys([*notes, *warnings[GROUP]])),
        last_run=dict(last_run),
        left_out=[dict(each) for each in plan.left_out],
        inputs=[str(file) for file in plan.other_inputs],
        warned={ledger.keys[unit]: list(texts) for unit, texts in warned.items()},
    )


def _by_position(warned: Mapping[Unit, Sequence[str]]) -> dict[int, list[str]]:
    """The results' warnings as notes, in the order of the steps."""
    notes: dict[int, list[str]] = defaultdict(list)
    for unit in sorted(warned, key=lambda unit: unit.node.order):
        where = f"[steps.{unit.node.spec.name}]: " if unit.node.group else ""
        notes[unit.position] += [warning(where + text) for text in warned[unit]]
    return notes


def _notes(ledger: Ledger, position: int, readers: list[Node], warnings: list[str]) -> list[str]:
    """All that was said of a recording, the warnings first."""
    units = (Unit(node, position) for node in readers)
    keys = [ledger.keys[unit] for unit in units if unit in ledger.done]
    read = [note for key in keys for note in ledger.inspections.notes_in(key)]
    notes = dict.fromkeys([*ledger.forecasts[position].notes, *read, *warnings])
    return sorted(notes, key=lambda note: not is_warning(note))


def _stages(plan: Plan) -> list[Unit]:
    return [Unit(node, GROUP) for node in plan.nodes if node.stage != WHOLE]


def _step_entry(ledger: Ledger, name: str, nodes: list[Node]) -> dict[str, Any]:
    spec = ledger.plan.job.steps[name]
    positions = ledger.positions(nodes[0]) if spec.stored else ()
    units = [Unit(node, position) for position in positions for node in nodes]
    n_done = sum(unit in ledger.done for unit in units)
    n_failed = sum(unit in ledger.failures for unit in units)
    n_blocked = sum(unit in ledger.blocked for unit in units)
    cited = list(spec.step.citations)
    for node in nodes:
        cited += node.setting().params.cited()
    works = dict.fromkeys(work for work in cited if isinstance(work, Citation))
    return {
        "use": spec.use,
        "kind": spec.step.gives,
        "group": spec.step.group,
        "stored": spec.stored,
        "reads": {role: list(names) for role, names in spec.reads.items()},
        "sweep": ledger.plan.sweep_of(name),
        "sentences": list(dict.fromkeys(node.setting().params.sentence() for node in nodes)),
        "citations": list(dict.fromkeys(map(doi_of, cited))),
        "works": [asdict(work) | {"doi": doi_of(work)} for work in works],
        "libraries": [library.package for library in spec.step.libraries],
        "selects": spec.step.selects,
        "counts": {
            DONE: n_done,
            FAILED: n_failed,
            "blocked": n_blocked,
            PENDING: len(units) - n_done - n_failed - n_blocked,
        },
        "keys": [ledger.keys[unit] if unit in ledger.done else None for unit in units],
    }


def resolved_job(plan: Plan) -> dict[str, Any]:
    """A job file that repeats the run: no preset, absolute paths, and every default written out."""
    job = plan.job
    overrides: dict[str, dict[str, Any]] = {}
    for name, spec in job.steps.items():
        for recording, table in spec.overrides.items():
            values = _dump(plan.results[name][0].setting(recording).params)
            overrides.setdefault(recording, {})[name] = {key: values[key] for key in table}
    return {
        "seed": job.seed,
        "input": _dump(job.input),
        "output": {"store": str(job.store.root)},
        "conditions": {name: list(labels) for name, labels in job.conditions.items()},
        "steps": {name: _step_table(job, nodes[0]) for name, nodes in plan.results.items()},
        "sweep": {key: _swept_values(plan, key) for key in job.sweep},
        "overrides": overrides,
        "exports": [
            _dump(export) | {"result": _exactly(job, export.result)} for export in job.exports
        ],
        "report": _dump(job.report),
    }


def _swept_values(plan: Plan, key: str) -> list[Any]:
    """As the job file wrote them, since they label the results; but paths made absolute."""
    name, _, parameter = key.partition(".")
    paths = {
        node.variant[key]: str(value)
        for node in plan.results[name]
        if isinstance(value := getattr(node.setting().params, parameter), Path)
    }
    return [paths[value] for value in plan.job.sweep[key]] if paths else plan.job.sweep[key]


def _exactly(job: Job, name: str) -> str:
    """The name by which a job file gets this very result, though a later step selects from it."""
    selecting = (spec for spec in job.steps.values() if spec.step.selects)
    is_narrowed = any((name,) in spec.reads.values() for spec in selecting)
    return ALL + name if is_narrowed else name


def _step_table(job: Job, node: Node) -> dict[str, Any]:
    spec, needs = node.spec, node.spec.step.inputs
    named = {
        role: _exactly(job, names[0])
        for role, names in spec.reads.items()
        if role in needs and len(names) == 1
    }
    wiring = {"use": spec.use, "keep": spec.stored} | ({"from": named} if named else {})
    return wiring | _dump(node.setting().params)


def _dump(table: Any) -> dict[str, Any]:
    return table.model_dump(mode="json", by_alias=True, exclude_none=True)
