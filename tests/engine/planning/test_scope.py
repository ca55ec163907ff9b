from types import SimpleNamespace

from cohort.engine.planning.scope import Scope


def test_work_goes_recording_by_recording_and_for_the_last_few_step_by_step():
    scope = Scope(frozenset(), frozenset(range(0, 12, 2)), whole=False)
    units = [
        SimpleNamespace(position=position, node=SimpleNamespace(order=order))
        for position in scope.positions
        for order in (1, 0)
    ]
    positions = [unit.position for unit in sorted(units, key=scope.priority)]
    assert positions == [0, 0, 2, 2, 4, 6, 8, 10, 4, 6, 8, 10]
