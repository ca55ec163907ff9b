"""The part of a job that one run computes: ``--until`` and ``--only``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from cohort.engine.planning.ledger import GROUP, Unit
from cohort.engine.planning.plan import Node, Plan
from cohort.errors import JobError, suggestion
from cohort.io.source import Source

Only = Mapping[str, str | Sequence[str]]
_FEWEST_LAST = 4


@dataclass(frozen=True)
class Scope:
    nodes: frozenset[Node]
    positions: frozenset[int]
    whole: bool

    def __contains__(self, unit: Unit) -> bool:
        return unit.node in self.nodes and (
            unit.position == GROUP or unit.position in self.positions
        )

    def priority(self, unit: Unit) -> tuple[int, ...]:
        """Recording by recording, so that an early stop leaves whole ones.

        The last few go step by step, or one worker would be left with a whole recording to do.
        """
        return min(unit.position, self._first_of_the_last), unit.node.order, unit.position

    @cached_property
    def _first_of_the_last(self) -> int:
        count = max(len(self.positions) // 10, _FEWEST_LAST)
        return min(sorted(self.positions)[-count:], default=0)


def scope_of(plan: Plan, until: str | None = None, only: Only | None = None) -> Scope:
    if until is None:
        nodes = set(plan.nodes)
    else:
        nodes = _leading_to(plan, until)
    positions = set(range(len(plan.sources)))
    for field, wanted in (only or {}).items():
        values = [_columns(source).get(field) for source in plan.sources]
        if not any(value is not None for value in values):
            allowed = _columns(plan.sources[0])
            raise JobError(f"--only: there is no field {field!r}. {suggestion(field, allowed)}")
        if not isinstance(wanted, list | tuple):
            wanted = [str(wanted)]
        chosen = [str(value) for value in wanted]
        for value in chosen:
            if value not in values:
                known = dict.fromkeys(filter(None, values))
                raise JobError(
                    f"--only: no recording has {field} {value!r}. {suggestion(value, known)}"
                )
        positions &= {position for position, value in enumerate(values) if value in chosen}
    if not positions:
        raise JobError("--only: no recording meets all of these at once.")
    whole = len(nodes) == len(plan.nodes) and len(positions) == len(plan.sources)
    return Scope(frozenset(nodes), frozenset(positions), whole)


def _leading_to(plan: Plan, until: str) -> set[Node]:
    if until not in plan.results:
        raise JobError(f"--until: there is no step {until!r}. {suggestion(until, plan.results)}")
    nodes = set(plan.results[until])
    for node in reversed(plan.nodes):
        if node in nodes:
            nodes.update(node.parents)
    return nodes


def _columns(source: Source) -> dict[str, str | None]:
    participant = {}
    for name, value in source.participant.items():
        if isinstance(value, float):
            value = f"{value:.15g}"
        participant[name] = value
    return {"recording": source.id, **source.fields, **participant}
