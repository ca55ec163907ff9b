"""Describe what users can call and set, as JSON values that name no private module or class."""

import dataclasses
import inspect
import json
import tomllib
import types
import typing

import pydantic
import typer.main
from pydantic_core import to_jsonable_python

import cohort
from cohort.cli import app
from cohort.engine.cluster.site import Site
from cohort.engine.cluster.site_file import load_site
from cohort.engine.reading import presets
from cohort.engine.reading.job import load_job
from cohort.engine.reading.job_file import JobFile, StepWiring
from cohort.io.body.settings import ConvertSettings
from cohort.io.settings import InputSettings, ReadOptions
from cohort.methods.zapline.settings import Settings as ZaplineSettings
from cohort.parameters import Outline
from cohort.simulate.settings import Settings as SimulationSettings
from cohort.steps.framework.registry import built_in_steps

Argument = inspect.Parameter


def python_names():
    modules = [cohort, *(getattr(cohort, name) for name in cohort.__all__)]
    found = {
        f"{module.__name__}.{name}": _described(getattr(module, name))
        for module in filter(inspect.ismodule, modules)
        for name in module.__all__
        if hasattr(module, name)
    }
    return found | {
        "keywords of zapline_plus": _keywords(ZaplineSettings),
        "keywords of simulate_recording": _keywords(SimulationSettings),
        "outline given to Parameters.check": _members(Outline),
    }


def _described(value):
    if inspect.isfunction(value):
        return _function(value)
    if not inspect.isclass(value):
        return {}
    if issubclass(value, BaseException):
        return {"caught as": [base.__name__ for base in value.__mro__[:-1]]}
    if issubclass(value, pydantic.BaseModel):
        return _members(value)
    return _signature(value) | _members(value)


def _function(function):
    return _signature(function) | _returned(inspect.signature(function).return_annotation)


def _signature(function):
    arguments = list(inspect.signature(function).parameters.values())
    in_order = (Argument.POSITIONAL_ONLY, Argument.POSITIONAL_OR_KEYWORD)
    by_name = (Argument.POSITIONAL_OR_KEYWORD, Argument.KEYWORD_ONLY)
    named = [each for each in arguments if each.kind in (*in_order, *by_name)]
    return {
        "positional": [each.name for each in named if each.kind in in_order],
        "by name": [each.name for each in named if each.kind in by_name],
        "any number": [each.kind.description for each in arguments if each not in named],
        "required": [each.name for each in named if each.default is Argument.empty],
        "defaults": {
            each.name: _text(each.default) for each in named if each.default is not Argument.empty
        },
    }


def _keywords(settings):
    return _signature(settings) | {"positional": []}


def _returned(annotation):
    """The members of the package's own classes, also inside a list or a tuple."""
    if parts := typing.get_args(annotation):
        inner = {f"part {place}": _returned(part) for place, part in enumerate(parts)}
        return {place: own for place, own in inner.items() if own}
    if not (inspect.isclass(annotation) and annotation.__module__.startswith("cohort.")):
        return {}
    return {"returns": _members(annotation)}


def _members(kind):
    members = {}
    if dataclasses.is_dataclass(kind):
        members = {each.name: _returned(each.type) for each in dataclasses.fields(kind)}
    for base in reversed(kind.__mro__):
        for name, value in vars(base).items() if base.__module__.startswith("cohort.") else ():
            if inspect.isfunction(value):
                members[name] = _signature(value)
            else:
                members.setdefault(name, {})
    operators = ("__getitem__", "__iter__")
    public = [name for name in members if name in operators or not name.startswith("_")]
    return {"members": {name: members[name] for name in public}}


def _text(value):
    """One text for values that a job file or a call cannot tell apart, such as 1 and 1.0."""
    plain = json.dumps(to_jsonable_python(value, inf_nan_mode="strings", fallback=repr))
    return json.dumps(json.loads(plain, parse_int=float), sort_keys=True)


def commands():
    group = typer.main.get_command(app)
    found = {f"cohort {name}": _command(own) for name, own in group.commands.items()}
    return {"cohort": _command(group)} | found


def _command(command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = {flag: each for each in command.params if each not in arguments for flag in each.opts}
    every = {each.name: each for each in arguments} | options
    return {
        "positional": [each.name for each in arguments],
        "required": [name for name, each in every.items() if each.required],
        "defaults": {
            name: _text(each.default) for name, each in every.items() if not each.required
        },
        "options": {flag: {"takes a value": not each.is_flag} for flag, each in options.items()},
        "repeatable": [flag for flag, each in options.items() if each.multiple],
    }


def tables():
    return {
        "job file": _table(JobFile),
        "[input] files": _table(InputSettings),
        "[input] reading": _table(ReadOptions),
        "[steps.NAME]": _table(StepWiring),
        "site profile": _table(Site),
        "settings of convert": _table(ConvertSettings),
    }


def _table(model):
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    defaults = {
        key: field.get_default(call_default_factory=True)
        for key, field in fields.items()
        if not field.is_required()
    }
    return {
        "required": [key for key in fields if key not in defaults],
        # A table's default is that of its own keys, to which more may be added.
        "defaults": {
            key: _text(value)
            for key, value in defaults.items()
            if not isinstance(value, pydantic.BaseModel)
        },
        "keys": {key: _accepted(field.annotation) for key, field in fields.items()},
    }


def _accepted(annotation):
    forms = list(_forms(annotation))
    inner = [_table(form) for form in forms if not isinstance(form, str)]
    accepted = {"accepts": sorted({form for form in forms if isinstance(form, str)})}
    return accepted | ({"table": inner[0]} if inner else {})


def _forms(annotation, within=""):
    """Each kind of value that a key takes, such as ``list of str = eeg``; or a table's model."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        yield from _forms(parts[0], within)
    elif origin in (typing.Union, types.UnionType):
        for part in parts:
            yield from _forms(part, within)
    elif origin is typing.Literal:
        yield from (f"{within}{type(value).__name__} = {value}" for value in parts)
    elif origin is dict:
        yield from _forms(parts[1], f"{within}table of ")
    elif origin in (tuple, list):
        for part in parts:
            yield from _forms(part, f"{within}list of ")
    elif inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
        yield annotation
    elif annotation not in (Ellipsis, type(None)):
        yield within + annotation.__name__


def steps():
    return {f"step {name}": _step(step) for name, step in built_in_steps().items()}


def _step(step):
    inputs = {
        "required": [role for role, own in step.inputs.items() if not own.optional],
        "roles": {role: list(own.kinds) for role, own in step.inputs.items()},
    }
    about = {"gives": step.gives, "group": step.group, "stored": step.keep}
    return about | {"inputs": inputs, "parameters": _table(step.model)}


def preset_steps():
    """As written, so that the steps which are off until a job mentions them are there too."""
    found = {}
    for preset in presets.preset_names():
        written = presets.preset_steps(preset)
        found[f"preset {preset}"] = {"in order": list(written)}
        for name, table in written.items():
            usual = _table(built_in_steps()[table.get("use", name)].model)["defaults"]
            own = {key: _text(value) for key, value in table.items() if key != "from"}
            implied = {"use": _text(name), "skip": _text(False)}
            found[f"preset {preset}, step {name}"] = implied | usual | own
    return found


def job_meaning(file):
    """What a job file comes to: each step with its inputs and all of its parameters."""
    # Loading looks for the participant table, and for no other file.
    if table := tomllib.loads(file.read_text("utf-8"))["input"].get("participants"):
        (file.parent / table).resolve().parent.mkdir(parents=True, exist_ok=True)
        (file.parent / table).resolve().touch()
    job = load_job(file)
    first = {key: values[0] for key, values in job.sweep.items()}
    found = {"in order": list(job.steps), "store": job.store.root.name, "seed": job.seed}
    found["conditions"] = {name: _text(labels) for name, labels in job.conditions.items()}
    for name, step in job.steps.items():
        parameters = job.parameters(step, step.table_for(first)).model_dump(by_alias=True)
        found[f"step {name}"] = {
            "use": step.use,
            "stored": step.stored,
            "reads": {role: list(sources) for role, sources in step.reads.items() if sources},
            "parameters": _settings(parameters),
        }
    return found


def site_meaning(file):
    return _settings(load_site(file).model_dump())


def _settings(values):
    return {
        key: _settings(value) if isinstance(value, dict) and value else _text(value)
        for key, value in values.items()
    }


def everything():
    return python_names() | commands() | tables() | steps() | preset_steps()
