"""Short tasks sent together, against a pool that runs them on the spot, on a clock of its own."""

from collections import Counter
from concurrent.futures import Future
from functools import partial
from types import SimpleNamespace

import pytest
from distributed import KilledWorker

from cohort.engine.workers import bundles
from cohort.engine.workers.dispatch import Crash, Dispatcher, Work
from cohort.engine.workers.pools import Demand, Loss, Offer, Pool
from cohort.errors import UnseenFileError

N_TASKS = 200


class Death(BaseException):
    pass


class Answer(Future):
    def release(self):
        pass


class InstantPool(Pool):
    def __init__(self):
        super().__init__()
        self.now, self.sent = 0.0, []

    def _start(self, demand):
        return SimpleNamespace(submit=self.submit)

    def submit(self, function, **_):
        self.sent.append([])
        answer = Answer()
        try:
            answer.set_result(function())
        except Death:
            answer.set_exception(KilledWorker("key", None, 0))
        except Exception as error:
            answer.set_exception(error)
        return answer

    def _offer(self, demand, busy):
        return Offer(["a", "b"], present={"a", "b"})

    def loss(self, worker, started):
        return Loss("it died", "Advice.")

    def do(self, number, seconds, error):
        self.sent[-1].append(number)
        self.now += seconds
        if error:
            raise error
        return number**2


@pytest.fixture
def pool(monkeypatch):
    played = InstantPool()
    monkeypatch.setattr(bundles, "time", SimpleNamespace(monotonic=lambda: played.now))
    return played


def results_of(pool, seconds=lambda _: 0.01, errors=None):
    dispatcher = Dispatcher(pool, Demand(0, N_TASKS), lambda: None)
    for number in range(N_TASKS):
        call = partial(pool.do, number, seconds(number), (errors or {}).get(number))
        dispatcher.add(Work((number,), "square", lambda call=call: call, number))
    results = list(dispatcher.results())
    assert sorted(number for number, _ in results) == list(range(N_TASKS))
    return {number: result for number, result in results if result != number**2}


def test_short_tasks_travel_together_and_each_runs_once(pool):
    assert results_of(pool) == {}
    assert [number for bundle in pool.sent for number in bundle] == list(range(N_TASKS))
    assert len(pool.sent) < N_TASKS / 5
    assert pool.sent[-1] == [N_TASKS - 1]


def test_long_tasks_travel_alone(pool):
    assert results_of(pool, lambda _: 0.3) == {}
    assert len(pool.sent) == N_TASKS


def test_a_task_that_turns_out_long_ends_its_bundle(pool):
    assert results_of(pool, lambda number: 60 if number == 20 else 0.01) == {}
    [bundle] = [bundle for bundle in pool.sent if 20 in bundle]
    assert len(bundle) > 1
    assert bundle[-1] == 20


def test_only_the_task_that_kills_its_worker_fails_after_three_attempts(pool):
    odd = results_of(pool, errors={20: Death()})
    assert odd == {20: Crash("it died, in the last of 3 attempts. Advice.")}
    first, *later = [bundle for bundle in pool.sent if 20 in bundle]
    assert len(first) > 1
    assert later == [[20], [20]]


def test_only_the_task_whose_file_has_gone_fails(pool, tmp_path):
    gone = tmp_path / "gone.edf"
    odd = results_of(pool, errors={20: UnseenFileError(str(gone), "node")})
    assert odd == {20: Crash(f"{gone} has gone since the run began.")}
    runs = Counter(number for bundle in pool.sent for number in bundle)
    assert runs - Counter(range(N_TASKS)) == {20: 1}
