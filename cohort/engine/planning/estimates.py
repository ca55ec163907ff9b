"""Rough memory, time and disk needs, from the headers and each step's declared cost."""

from dataclasses import dataclass

from cohort.engine.planning.forecast import Forecast
from cohort.engine.planning.ledger import Ledger
from cohort.engine.planning.plan import Node
from cohort.engine.planning.scope import Scope
from cohort.store.index import PENDING, Index

WORKER_BYTES = 0.4e9
"""A worker with its libraries loaded."""
_TASK_SECONDS = 0.05


@dataclass(frozen=True)
class Needs:
    memory: float = WORKER_BYTES
    seconds: float = _TASK_SECONDS
    disk: float = 0.0


def needs_of(node: Node, found: Forecast) -> Needs:
    """Of the task that makes this node's result, with the unstored steps that it runs."""
    outlines = [found.outlines[each] for each in (node, *node.parents) if each in found.outlines]
    if not outlines:
        return Needs()
    sizes = [len(outline.channels) * outline.n_samples for outline in outlines]
    cost = node.spec.step.cost.given(node.setting().params)
    inner = [needs_of(parent, found) for parent in node.parents if not parent.spec.stored]
    return Needs(
        memory=max([WORKER_BYTES + cost.memory * 8 * max(sizes), *(each.memory for each in inner)]),
        seconds=_TASK_SECONDS + cost.seconds * max(sizes) / 1e6 + sum(e.seconds for e in inner),
        disk=(cost.disk or (node.spec.step.gives == "signal")) * 4 * sizes[0],
    )


def seconds_left(ledger: Ledger, scope: Scope, index: Index) -> float:
    """At the pace of this run. A step that has not yet finished once goes by its declared cost."""
    run, typical = index.last_run, sorted(ledger.forecasts, key=lambda found: found.size)
    n_unwanted = len(ledger.forecasts) - len(scope.positions)
    total = 0.0
    for name, nodes in ledger.plan.results.items():
        if nodes[0] in scope.nodes:
            each = needs_of(nodes[0], typical[len(typical) // 2]).seconds
            if n_done := run["computed_by_step"].get(name):
                each = run["seconds_by_step"][name] / n_done
            total += each * max(index.steps[name]["counts"][PENDING] - n_unwanted * len(nodes), 0)
    return total / run["workers"]
