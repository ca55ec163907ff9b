"""Damage to a store is an error or is passed over. It never gives other values."""

import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr

from cohort import schema
from cohort.errors import DamagedResultError, JobError
from cohort.steps.framework.context import Context
from cohort.store.catalog import Members
from cohort.store.keys import digest
from cohort.store.layout import Store
from cohort.store.view import View, publish_view

KEY = digest(1)
MEMBERS = Members({"recording": ["a"]}, [KEY])
SHARD = "data/c.0.0"


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGE = {
    "missing": lambda file: file.unlink(),
    "empty": lambda file: file.write_bytes(b""),
    "cut": lambda file: os.truncate(file, file.stat().st_size // 2),
    "zeros": lambda file: file.write_bytes(bytes(file.stat().st_size)),
    "altered": lambda file: file.write_bytes(flipped(file.read_bytes())),
}
SEEN_BY_SIZE = ("missing", "empty", "cut")


@pytest.fixture(scope="module")
def truth():
    data = np.random.default_rng(0).normal(size=(2, 140_000)).astype("f4")  # over 1 MiB: sharded
    return xr.Dataset(
        {
            "data": schema.variable(("channel", "time"), data, "V"),
            "gain": schema.variable("channel", np.array([1.5, 2.5])),
        },
        coords={"kind": schema.labels("channel", ["eeg", "eog"])},
    )


@pytest.fixture
def store(tmp_path, truth):
    store = Store(tmp_path / "store")
    store.create()
    store.publish(KEY, truth)
    return store


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(
    "file", [SHARD, "data/zarr.json", "gain/c.0", "zarr.json", "manifest.json"]
)
def test_a_damaged_result_is_an_error_until_it_is_published_again(store, truth, file, damage):
    DAMAGE[damage](store.result_folder(KEY) / file)
    assert store.result(KEY).fault()
    if damage in SEEN_BY_SIZE and file != "data/zarr.json":
        assert not store.has(KEY)
    with pytest.raises(DamagedResultError, match="Run the job again"):
        store.result(KEY).load()
    with pytest.raises(DamagedResultError):
        View(store, MEMBERS).lazy().compute()
    assert not store.has(KEY)
    store.publish(KEY, truth)
    assert store.has(KEY)
    xr.testing.assert_identical(store.result(KEY).load(), truth)


def test_an_empty_shard_is_seen_in_a_result_that_states_no_sizes(store):
    file = store.result_folder(KEY) / "manifest.json"
    manifest = json.loads(file.read_bytes())
    del manifest["bytes"], manifest["digest"]
    file.write_text(json.dumps(manifest | {"digest": digest(json.dumps(manifest))}))
    assert store.has(KEY)
    DAMAGE["empty"](store.result_folder(KEY) / SHARD)
    assert not store.has(KEY)
    with pytest.raises(DamagedResultError):
        store.result(KEY).read("data")


def test_a_passing_fault_in_reading_costs_no_result(store):
    file = store.result_folder(KEY) / SHARD
    away = file.rename(store.root / "away")
    with pytest.raises(DamagedResultError):
        store.result(KEY).load()
    away.rename(file)
    assert store.has(KEY)


@pytest.mark.parametrize("damage", ["empty", "altered"])
@pytest.mark.parametrize("file", ["gain/c.0.0", "kind/c.0.0", "catalog.json", "manifest.json"])
def test_a_damaged_view_cache_is_passed_over_and_built_again(store, truth, file, damage):
    publish_view(store, MEMBERS)
    DAMAGE[damage](MEMBERS.folder(store) / file)
    found = View(store, MEMBERS).lazy().isel(recording=0, drop=True)
    xr.testing.assert_equal(found.compute(), truth)
    publish_view(store, MEMBERS)
    assert store.group(MEMBERS.folder(store)).fault() is None


def test_an_altered_index_is_not_believed_though_it_parses(store):
    store.write_json("jobs/a.json", {"age": 31})
    assert store.read_json("jobs/a.json") == {"age": 31}
    file = store.root / "jobs" / "a.json"
    file.write_bytes(file.read_bytes().replace(b'"age":31', b'"age":37'))
    assert store.read_json("jobs/a.json") is None


@pytest.mark.parametrize("damage", SEEN_BY_SIZE)
def test_a_store_is_known_without_its_first_file_and_gets_it_back(store, damage):
    store.write_json("jobs/a.json", {"name": "a"})
    file = store.root / "zarr.json"
    whole = file.read_bytes()
    DAMAGE[damage](file)
    Store.at(store.root).create()
    assert file.read_bytes() == whole


def test_every_file_and_folder_is_flushed_before_the_result_appears(store, truth, monkeypatch):
    target, flushed = store.result_folder(digest(2)), {}

    def fsync(descriptor):
        flushed[os.fstat(descriptor).st_ino] = target.exists()

    monkeypatch.setattr(os, "fsync", fsync)
    store.publish(digest(2), truth)
    assert not any(flushed[path.stat().st_ino] for path in (target, *target.rglob("*")))
    assert flushed[target.parent.stat().st_ino]


@pytest.mark.parametrize("name", ["notes.txt", digest(3), f"{digest(3)}/notes.txt"])
def test_a_folder_with_somebodys_own_tmp_is_no_half_made_store(tmp_path, name):
    file = tmp_path / "tmp" / name
    file.parent.mkdir(parents=True)
    file.write_text("mine")
    with pytest.raises(JobError, match="not a cohort store"):
        Store(tmp_path).create()


def test_a_half_made_store_is_finished(store, tmp_path):
    half = Store(tmp_path / "half")
    (half.root / "tmp").mkdir(parents=True)
    shutil.copy(store.root / "zarr.json", half.root / "tmp" / digest(3))
    half.create()
    assert half.exists()


def test_only_the_stores_own_scratch_is_cleared(store):
    for name in ("notes.txt", digest(3)):
        (store.root / "tmp" / name).write_text("old")
        os.utime(store.root / "tmp" / name, (0, 0))
    store.remove_abandoned_scratch()
    assert [file.name for file in (store.root / "tmp").iterdir()] == ["notes.txt"]


def test_an_altered_checkpoint_is_never_believed(store):
    context, state = Context(store, KEY, None), {"a": np.arange(900.0), "b": np.ones(2)}
    context.save_checkpoint(state)
    file = store.checkpoint_file(KEY)
    whole = file.read_bytes()
    assert context.load_checkpoint().keys() == state.keys()
    for at in (*range(400), *range(len(whole) - 250, len(whole))):
        file.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        if (found := context.load_checkpoint()) is not None:
            np.testing.assert_equal(found, state)
