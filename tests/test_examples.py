"""The docstrings of the public names: they are complete, and their examples run.

Each example starts in a fresh folder with three recordings under `raw/`, the job file `job.toml`
and its finished store `job.zarr`.
"""

import doctest
import inspect
import re
import shutil
from functools import cached_property

import pytest

import cohort
from tests.support import run_job

JOB = """
[input]
path = "raw"
pattern = "sub-{subject}.edf"
participants = "raw/participants.tsv"

[conditions]
standard = "standard"
target = "target"

[steps.epochs]
tmin = -0.2
tmax = 0.8

[steps.erp]
"""


def public_objects(module):
    """Each function, class, method and property, by its full public name."""
    found = {}
    for name in module.__all__:
        value, full_name = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            found |= public_objects(value)
        elif inspect.isclass(value):
            found[full_name] = value
            found |= members_of(value, full_name)
        elif callable(value):
            found[full_name] = value
    return found


def members_of(cls, full_name):
    found = {}
    for base in reversed(cls.__mro__):
        if not base.__module__.startswith("cohort."):
            continue
        for name, member in vars(base).items():
            if name.startswith("_") and name != "__getitem__":
                continue
            if isinstance(member, property | cached_property):
                found[f"{full_name}.{name}"] = member
            elif inspect.isroutine(member) and not name.startswith("model_"):  # pydantic adds these
                found[f"{full_name}.{name}"] = getattr(cls, name)
    return found


def docstring(name):
    return inspect.getdoc(PUBLIC[name]) or ""


def section(text, heading):
    """The text under a NumPy heading; empty if there is none."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}$", text, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(heading, "")


def undocumented_arguments(function):
    documented = set()
    for line in section(inspect.getdoc(function) or "", "Parameters").splitlines():
        if not line.startswith(" "):
            documented.update(re.findall(r"\w+", line.partition(":")[0]))
    arguments = inspect.signature(function).parameters
    # The keywords that ``**settings`` takes may be documented one by one in its place.
    lists_keywords = bool(documented - set(arguments))
    missing = []
    for name, argument in arguments.items():
        is_spelled_out = argument.kind is argument.VAR_KEYWORD and lists_keywords
        if name != "self" and name not in documented and not is_spelled_out:
            missing.append(name)
    return missing


PUBLIC = public_objects(cohort)
FUNCTIONS = [
    name for name, value in PUBLIC.items() if callable(value) and not inspect.isclass(value)
]
WITH_EXAMPLES = [name for name in PUBLIC if ">>>" in docstring(name)]


@pytest.fixture(scope="module")
def finished_study(small_study, client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    shutil.copytree(small_study.folder, folder / "raw")
    run_job(folder, JOB, client)
    return folder


@pytest.fixture
def in_finished_study(finished_study, client, tmp_path, monkeypatch):
    shutil.copytree(finished_study, tmp_path / "study")
    monkeypatch.chdir(tmp_path / "study")
    real_run, running_client = cohort.run, client

    def run_without_starting_workers(job, client=None, **options):
        if client is None and not {"workers", "site"} & set(options):
            client = running_client
        return real_run(job, client, **options)

    monkeypatch.setattr(cohort, "run", run_without_starting_workers)


def test_functions_methods_and_modules_are_all_found():
    expected = {"cohort.run", "cohort.Study.load", "cohort.schema.labels", "cohort.methods.amica"}
    assert expected <= set(FUNCTIONS)
    assert "cohort.Study.recordings" in PUBLIC


def test_an_argument_that_is_only_mentioned_is_not_documented():
    def scale(data, low, high, *rest, unit, **options):
        """Scale to a unit.

        Parameters
        ----------
        low, high : float
            In the unit of
            data
        *rest

        Returns
        -------
        unit : str
        """

    assert undocumented_arguments(scale) == ["data", "unit", "options"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_documented(name):
    assert undocumented_arguments(PUBLIC[name]) == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_has_an_example(name):
    owner, _, own_name = name.rpartition(".")
    # A method may be shown in the example of its class.
    of_class = section(docstring(owner), "Examples") if owner in PUBLIC else ""
    is_shown_there = re.search(rf"(\.|def ){own_name}\(", of_class)
    assert ">>>" in section(docstring(name), "Examples") or is_shown_there


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_shows_what_happens(name, in_finished_study):
    namespace = {"__name__": "__main__"}  # An example imports all that it uses.
    example = doctest.DocTestParser().get_doctest(docstring(name), namespace, name, None, 0)
    options = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    differences = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=options)
    outcome = runner.run(example, out=differences.append)
    if outcome.failed:
        pytest.fail("".join(differences), pytrace=False)
