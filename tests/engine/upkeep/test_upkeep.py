"""Locks, `cohort verify` and `cohort gc`."""

import json
import os
import shutil
import time

import pytest

import cohort
from cohort.engine.upkeep.status import describe_status
from cohort.engine.upkeep.store_lock import locked
from cohort.store.index import Index
from cohort.store.layout import Store
from tests.engine.jobs import INPUT, QUICK, assert_same_values
from tests.support import NO_REPORT, computed, run_job, write_job


def folder_of(study, step, position):
    store = Store(study.path)
    return store.result_folder(Index.read(store).steps[step]["keys"][position])


def flip_a_bit(result):
    file = max(result.glob("data/c*"), key=lambda file: file.stat().st_size)
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


def change_the_manifest(result):
    file = result / "manifest.json"
    file.write_text(file.read_text().replace('"V"', '"T"'))


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        lambda own: next(own.glob("data/c*")).unlink(),
        shutil.rmtree,
        change_the_manifest,
    ],
)
def test_what_verify_finds_is_recomputed(folder, client, damage):
    study = run_job(folder, QUICK, client)
    before = {name: study[name].compute() for name in study}
    assert cohort.verify(study.path).damaged == []
    damage(folder_of(study, "epochs", 1))
    [found] = cohort.verify(study.path).damaged
    assert found.startswith("epochs of 02: ")
    assert "took out damaged results" in describe_status(cohort.status(study.path))
    assert list(cohort.open_store(study.path).recordings["status"]) == ["done", "pending", "done"]
    mended = run_job(folder, QUICK, client)
    assert computed(mended) == {"epochs": 1}
    assert_same_values(mended, before)
    assert cohort.verify(study.path).damaged == []


def test_a_flipped_bit_is_an_error_even_without_verify(folder, client):
    study = run_job(folder, QUICK, client)
    for step in ("raw", "erp"):
        flip_a_bit(folder_of(study, step, 0))
        with pytest.raises(cohort.CohortError, match="cohort verify"):
            study.load(step, "01")


def test_gc_drops_only_what_no_job_uses_and_only_when_confirmed(folder, client):
    def with_tmax(tmax):
        return QUICK.replace("[steps.epochs]", f"[steps.epochs]\ntmax = {tmax}")

    other = with_tmax(0.4) + '[output]\nstore = "job.zarr"' + NO_REPORT
    cohort.run(write_job(folder, other, "other"), client, progress=False)
    run_job(folder, with_tmax(0.5), client)
    store = run_job(folder, with_tmax(0.6), client).path
    files = set(store.rglob("*"))
    assert cohort.gc(store).results == {"epochs": 3, "erp": 3}
    assert set(store.rglob("*")) == files
    assert cohort.gc(store, confirm=True).n_bytes > 0
    assert cohort.gc(store).n_bytes == 0
    assert cohort.verify(store).damaged == []
    assert computed(cohort.run(folder / "other.toml", client, progress=False)) == {}
    assert computed(run_job(folder, with_tmax(0.6), client)) == {}
    assert computed(run_job(folder, with_tmax(0.5), client)) == {"epochs": 3, "erp": 3}


def test_gc_spares_a_recording_whose_file_is_unreadable_for_now(folder, client):
    file = folder / "raw" / "sub-02.edf"
    run_job(folder, QUICK, client)
    content = file.read_bytes()
    file.write_bytes(b"")
    assert cohort.gc(run_job(folder, QUICK, client).path, confirm=True).results == {}
    file.write_bytes(content)
    assert computed(run_job(folder, QUICK, client)) == {}


def test_gc_spares_group_results_during_a_partial_run(folder, client):
    job = QUICK + "[steps.grand_average]"
    run_job(folder, job, client)
    (folder / "raw" / "sub-02.edf").touch()
    assert cohort.gc(run_job(folder, job, client, only={"subject": "01"}).path, True).results == {}
    assert computed(run_job(folder, job, client)) == {}


def test_a_driver_whose_job_is_hidden_lives_by_its_heartbeat(folder, client, monkeypatch):
    store = Store(run_job(folder, INPUT, client).path)
    monkeypatch.setattr("cohort.engine.upkeep.store_lock.jobs_named", lambda *_: {})
    with locked(store) as lock:
        lock.update(machine="node7", scheduler="sge", job="12")
        assert cohort.status(store.root)["driver"]["job"] == "12"
        os.utime(store.root / "run" / "claim.json", (time.time() - 60,) * 2)
        assert cohort.status(store.root)["driver"] is None


def test_a_live_claim_refuses_drivers_and_gc_and_keeps_verify_from_changing_things(folder, client):
    study = run_job(folder, INPUT, client)
    flip_a_bit(damaged := folder_of(study, "raw", 0))
    with locked(Store(study.path)):
        assert cohort.status(study.path)["driver"]["pid"] == os.getpid()
        for refused in (
            lambda: run_job(folder, INPUT, client),
            lambda: cohort.gc(study.path, True),
        ):
            with pytest.raises(cohort.JobError, match=f"in use by .*process {os.getpid()}"):
                refused()
        assert not cohort.verify(study.path).set_aside
    assert damaged.is_dir()


def test_a_driver_on_another_machine_holds_the_store_until_it_falls_silent(folder, client):
    store = run_job(folder, INPUT, client).path
    with locked(Store(store)) as lock:
        elsewhere = lock.about | {"host": "node7", "machine": "node7"}
    file = store / "run" / "claim.json"
    file.write_text(json.dumps(elsewhere))
    with pytest.raises(cohort.JobError, match="node7"):
        run_job(folder, INPUT, client)
    os.utime(file, (time.time() - 600,) * 2)
    assert "node7, has died" in describe_status(cohort.status(store))
    assert cohort.status(run_job(folder, INPUT, client).path)["last_run"]["state"] == "finished"


def test_status_groups_failures_that_differ_only_in_their_file(folder, client):
    for name, size in (("01", 50_000), ("03", 70_000)):
        file = folder / "raw" / f"sub-{name}.edf"
        file.write_bytes(file.read_bytes()[:size])
    shown = describe_status(cohort.status(run_job(folder, INPUT, client).path))
    assert shown.count("Failed at") == 1
    assert "Failed at raw: 01, 03" in shown
    assert str(folder / "job.zarr" / "logs" / "03.log") in shown


def test_a_plain_run_mends_what_is_cut_and_what_a_reader_ran_into(folder, client):
    study = run_job(folder, QUICK, client)
    before = {name: study[name].compute() for name in study}
    next(folder_of(study, "raw", 0).glob("data/c*")).write_bytes(b"")
    flip_a_bit(folder_of(study, "epochs", 1))
    with pytest.raises(cohort.CohortError, match="Run the job again"):
        study.export("epochs", folder / "epochs.nc")
    assert not (folder / "epochs.nc").exists()
    mended = run_job(folder, QUICK, client)
    assert computed(mended) == {"raw": 1, "epochs": 1}
    assert_same_values(mended, before)
    assert cohort.verify(study.path).damaged == []


def test_verify_reports_a_damaged_index_and_the_next_run_rebuilds_it(folder, client):
    store = run_job(folder, INPUT, client).path
    index = store / "jobs" / "job.json"
    index.write_bytes(index.read_bytes().replace(b"patient", b"control"))
    (store / "zarr.json").write_bytes(b"")
    with pytest.raises(cohort.CohortError, match=r"index .* is damaged"):
        cohort.open_store(store)
    assert len(cohort.verify(store).damaged) == 2
    assert computed(run_job(folder, INPUT, client)) == {}
    assert cohort.verify(store).damaged == []


def test_upkeep_spares_strange_files_and_the_news_of_a_killed_run(folder, client):
    store = Store(run_job(folder, INPUT, client).path)
    places = ("tmp", "views", "damaged", "checkpoints", "results/ab")
    mine = [store.root / place / "mine" / "notes.txt" for place in places]
    for file in mine:
        file.parent.mkdir(parents=True)
        file.touch()
    lock_file = store.root / "run" / "claim.json"

    def killed(is_run):
        with locked(store, is_run=is_run) as lock:
            about = lock.about | {"born": -5.0}  # Another process had this id before.
        lock_file.write_text(json.dumps(about))

    killed(is_run=False)
    assert cohort.status(store.root)["last_run"]["state"] == "finished"
    killed(is_run=True)
    before = cohort.status(store.root)
    assert before["last_run"]["state"] == "interrupted"
    cohort.gc(store.root, confirm=True)
    assert cohort.verify(store.root).damaged == []
    assert cohort.status(store.root) == before
    killed(is_run=False)
    assert cohort.status(store.root) == before
    assert all(file.exists() for file in mine)
    assert cohort.status(run_job(folder, INPUT, client).path)["last_run"]["state"] == "finished"


def test_a_run_that_meets_a_damaged_input_mends_it_itself(folder, client):
    flip_a_bit(folder_of(run_job(folder, INPUT, client), "raw", 0))
    study = run_job(folder, QUICK, client)
    assert cohort.status(study.path)["failures"] == []
    assert computed(study) == {"raw": 1, "epochs": 3, "erp": 3}
