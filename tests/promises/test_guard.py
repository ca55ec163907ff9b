"""The guard itself: each test breaks or extends the live package, and sees what is noticed."""

import dataclasses
import importlib
import inspect
import shutil
from typing import Annotated, Literal

import pydantic
import pytest
import typer

import cohort
from cohort.cli import results
from cohort.engine.cluster.site import DriverSettings
from cohort.engine.reading import presets
from cohort.steps.framework.registry import built_in_steps
from tests.promises import outcomes, surface
from tests.promises.compare import breaks, record
from tests.support import PROJECT


def noticed():
    return "\n".join(breaks(record("names"), surface.everything()))


def test_a_removed_name(monkeypatch):
    monkeypatch.delattr(cohort.schema, "good_samples")
    monkeypatch.delattr(cohort.Study, "to_mne")
    assert "cohort.schema.good_samples: is gone" in noticed()
    assert "cohort.Study > members > to_mne: is gone" in noticed()


@pytest.mark.parametrize(
    ("function", "problem"),
    [
        (lambda signal, begin, stop, reason: 0, "by name: start is gone"),
        (lambda signal, stop, start, reason: 0, "positional: were"),
        (lambda signal, start, stop, *, reason: 0, "positional: were"),
        (lambda signal, /, start, stop, reason: 0, "by name: signal is gone"),
        (lambda signal, start, stop, reason, *, who: 0, "required: who is newly required"),
        (lambda signal, start, stop, pad=0, reason="": 0, "positional: were"),
    ],
    ids=["renamed", "swapped", "keyword only", "positional only", "required", "put between"],
)
def test_a_changed_argument(function, problem, monkeypatch):
    monkeypatch.setattr(cohort.schema, "add_bad_spans", function)
    assert f"cohort.schema.add_bad_spans > {problem}" in noticed()


def test_a_changed_default(monkeypatch):
    monkeypatch.setitem(inspect.unwrap(cohort.run).__kwdefaults__, "progress", False)
    assert noticed() == "cohort.run > defaults > progress: was true, and is false"


def test_a_field_that_a_returned_object_loses(monkeypatch):
    returned = inspect.signature(cohort.verify).return_annotation
    monkeypatch.delitem(returned.__dataclass_fields__, "damaged")
    assert noticed() == "cohort.verify > returns > members > damaged: is gone"


def test_an_error_that_is_no_longer_caught(monkeypatch):
    narrower = type("DataError", (cohort.CohortError,), {})
    monkeypatch.setattr(cohort, "DataError", narrower)
    assert noticed() == "cohort.DataError > caught as: ValueError is gone"


def test_a_removed_flag(monkeypatch):
    def gc(store: str, yes: Annotated[bool, typer.Option("--yes")] = False): ...

    (command,) = [own for own in results.app.registered_commands if own.callback is results.gc]
    monkeypatch.setattr(command, "callback", gc)
    assert "cohort gc > options > -y: is gone" in noticed()


def test_a_removed_command(monkeypatch):
    monkeypatch.setattr(results.app, "registered_commands", [])
    assert "cohort verify: is gone" in noticed()


def test_a_removed_job_key_and_site_key(monkeypatch):
    monkeypatch.delitem(built_in_steps()["epochs"].model.model_fields, "tmin")
    monkeypatch.delitem(DriverSettings.model_fields, "queue")
    assert "step epochs > parameters > keys > tmin: is gone" in noticed()
    assert "site profile > keys > driver > table > keys > queue: is gone" in noticed()


def with_parameters(monkeypatch, name, **fields):
    step = built_in_steps()[name]
    model = pydantic.create_model("Moved", __base__=step.model, **fields)
    monkeypatch.setitem(built_in_steps(), name, dataclasses.replace(step, model=model, version=99))


@pytest.mark.parametrize(
    ("fields", "problem"),
    [
        ({"cutoff": (float, 1.0)}, "defaults > cutoff: was 0.5, and is 1.0"),
        ({"cutoff": (int, 1)}, "keys > cutoff > accepts: float is refused"),
        ({"window": (str, ...)}, "required: window is newly required"),
    ],
    ids=["default", "type", "required"],
)
def test_a_changed_parameter(fields, problem, monkeypatch):
    with_parameters(monkeypatch, "highpass", **fields)
    assert f"step highpass > parameters > {problem}" in noticed()


def test_a_removed_choice(monkeypatch):
    with_parameters(monkeypatch, "dipoles", head_model=(Literal["bem"], "bem"))
    assert "head_model > accepts: str = spheres is refused" in noticed()


def test_a_renamed_input(monkeypatch):
    inputs = built_in_steps()["erp"].inputs
    monkeypatch.setitem(inputs, "trials", inputs["epochs"])
    monkeypatch.delitem(inputs, "epochs")
    assert "step erp > inputs > roles > epochs: is gone" in noticed()


def test_a_preset_that_changes_a_setting_or_loses_a_step(monkeypatch):
    written = presets.preset_steps

    def changed(preset):
        steps = written(preset) | {"highpass": {"cutoff": 2.0}}
        return {name: table for name, table in steps.items() if name != "crop"}

    monkeypatch.setattr(presets, "preset_steps", changed)
    assert "preset epos, step highpass > cutoff: was 0.5, and is 2.0" in noticed()
    assert "preset epos > in order: crop is gone" in noticed()


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda result: result.rename(score="rating"), "variables > score: is gone"),
        (lambda result: result.rename(channel="sensor"), "coordinates > channel: is gone"),
        (
            lambda result: result.assign(score=result["score"].assign_attrs(units="%")),
            "variables > score > units: was 1, and is %",
        ),
    ],
    ids=["variable", "dimension", "unit"],
)
def test_a_step_that_renames_part_of_its_result(change, problem, tmp_path, client, monkeypatch):
    step = built_in_steps()["scorepochs"]

    def changed(**arguments):
        return change(step.function(**arguments))

    changed.__signature__, changed.__name__ = inspect.signature(step.function), step.name
    module = importlib.import_module(step.function.__module__)
    monkeypatch.setattr(module, step.name, dataclasses.replace(step, function=changed))
    study = outcomes.run_released_job("scorepochs", tmp_path, client)
    found = breaks(record("jobs/scorepochs")["names"], outcomes.result_names(study))
    assert f"result scores > {problem}" in found


def test_a_removed_status_key(tmp_path, monkeypatch):
    shutil.unpack_archive(PROJECT / "stores/format-1-scorepochs.zarr.zip", tmp_path)
    whole = cohort.status

    def lacking(path):
        status = whole(path)
        del status["last_run"]["reused"]
        return status

    monkeypatch.setattr(cohort, "status", lacking)
    names = outcomes.result_names(cohort.open_store(tmp_path / "scorepochs.zarr"))
    found = breaks(record("jobs/scorepochs")["names"], names)
    assert found == ["status > last_run > reused: is gone"]


def test_growth_is_no_break(monkeypatch):
    def grown(signal, start, stop, reason="unknown", pad=0.0, *, merge=True): ...

    monkeypatch.setattr(cohort.schema, "add_bad_spans", grown)
    monkeypatch.setattr(cohort.schema, "__all__", [*cohort.schema.__all__, "rank_of"])
    monkeypatch.setattr(cohort.Study, "summary", lambda self: "", raising=False)
    with_parameters(monkeypatch, "highpass", window=(str, "hamming"), order=(float | None, None))
    models = Literal["bem", "spheres", "individual"]
    with_parameters(monkeypatch, "dipoles", head_model=(models, "bem"))
    assert noticed() == ""
