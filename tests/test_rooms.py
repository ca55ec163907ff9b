"""The layout of the package. import-linter holds who may import whom; this holds the rest."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cohort.steps.framework.registry import built_in_steps
from tests.engine.jobs import QUICK
from tests.report.reports import UNDRAWN, text_of
from tests.support import PROJECT, write_job

PACKAGE = PROJECT / "cohort"
SOURCES = sorted(PACKAGE.rglob("*.py"))
MOST_MODULES = 15
KNOWN_TO_ALL = {"read", "epochs", "erp", "quality"}
"""Every job starts with the first. The others are also kinds of result, which any step may give."""
STEP_MODULES = {step.function.__module__: name for name, step in built_in_steps().items()}


def nodes_of(file):
    return ast.walk(ast.parse(file.read_text(encoding="utf-8")))


def imported_by(file):
    for node in nodes_of(file):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_package_is_crowded():
    sizes = {file.parent: len(list(file.parent.glob("[!_]*.py"))) for file in SOURCES}
    assert {folder.name: size for folder, size in sizes.items() if size > MOST_MODULES} == {}


def test_the_tests_mirror_the_package():
    whole_product = ("promises", "studies", "steps/contract")
    folders = {file.parent.relative_to(PROJECT / "tests") for file in PROJECT.glob("tests/**/*.py")}
    strays = [folder.as_posix() for folder in folders if not (PACKAGE / folder).is_dir()]
    assert [name for name in strays if not name.startswith(whole_product)] == []


def test_each_step_has_a_file_of_its_name_that_nothing_imports():
    assert len(STEP_MODULES) == len(built_in_steps())
    assert [
        module for module, name in STEP_MODULES.items() if not module.endswith(f".{name}")
    ] == []
    imports = [(file.name, name) for file in SOURCES for name in imported_by(file)]
    assert [pair for pair in imports if pair[1] in STEP_MODULES] == []


@pytest.mark.parametrize("room", ["engine", "report"])
def test_no_step_is_named_in(room):
    names = set(built_in_steps()) - KNOWN_TO_ALL
    found = []
    for file in (PACKAGE / room).rglob("*.py"):
        texts = [node.value for node in nodes_of(file) if isinstance(node, ast.Constant)]
        for text in filter(lambda text: isinstance(text, str), texts):
            found += [(file.name, n) for n in names if text == n or f"[steps.{n}]" in text]
    assert found == []


def run_python(code, package_in, *arguments):
    settings = os.environ | {"PYTHONPATH": str(package_in)}
    line = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(line, env=settings, cwd=package_in, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_finding_the_steps_loads_no_drawing_library():
    code = "from cohort.steps.framework.registry import *; import sys; built_in_steps()\n"
    assert run_python(code + "print('matplotlib' in sys.modules)", PROJECT) == "False\n"


WITHOUT_STEPS = """
import sys, cohort
from cohort.steps.framework.registry import built_in_steps, known_works
cohort.run(sys.argv[1], workers=1, progress=False)
print(cohort.__file__, *built_in_steps(), *(work.label for work in known_works().values()))
"""


@pytest.mark.slow
def test_a_job_and_its_report_need_no_file_of_a_step_that_it_does_not_use(folder):
    used = {"read", "highpass", "epochs", "erp"}
    shutil.copytree(PACKAGE, folder / "copy/cohort", ignore=shutil.ignore_patterns("__pycache__"))
    for module, name in STEP_MODULES.items():
        if name not in used:
            Path(folder, "copy", *module.split(".")).with_suffix(".py").unlink()
    job = write_job(folder, QUICK + '[report]\nfolder = "report"\n')
    said = run_python(WITHOUT_STEPS, folder / "copy", job)
    assert str(folder / "copy") in said
    assert set(said.split()) & set(built_in_steps()) == used
    assert "Kloosterman" not in said  # a step's citations go with it
    assert UNDRAWN not in text_of(folder / "report") + text_of(
        folder / "report", "recordings/01.html"
    )
    assert "Epochs were averaged" in text_of(folder / "report", "methods.md")
