"""Give a job without a preset the steps that its files call for."""

from typing import Any

from cohort.engine.reading.presets import RAW
from cohort.io.settings import InputSettings, ReadOptions
from cohort.steps.framework.definition import Added, Step
from cohort.steps.framework.registry import built_in_steps

Tables = dict[str, dict[str, Any]]


def with_added_steps(tables: Tables, settings: InputSettings, options: ReadOptions) -> Tables:
    for step in built_in_steps().values():
        added = step.added
        if added and not _is_settled(tables, step, added) and added.when(settings, options):
            tables = _with_step(tables, step, added.name)
    return tables


def _is_settled(tables: Tables, step: Step, added: Added) -> bool:
    """Whether the job has this step already, or means another."""
    uses = [table.get("use", name) for name, table in tables.items()]
    names_another = "use" in tables.get(added.name, {})
    return names_another or any(use in uses for use in (step.name, *added.unless))


def _with_step(tables: Tables, step: Step, name: str) -> Tables:
    own = {name: {"use": step.name, **tables.get(name, {})}}
    if name in tables:
        return tables | own
    kinds = next(iter(step.inputs.values())).kinds
    items = list(tables.items())
    place = 0
    for number, (other, table) in enumerate(items, start=1):
        known = built_in_steps().get(str(table.get("use", other)))
        if other == RAW or (known is not None and known.gives in kinds):
            place = number
    return dict(items[:place]) | own | dict(items[place:])
