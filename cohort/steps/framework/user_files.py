"""The files of a user's own that decide what a step of theirs computes.

Two ways find them. Reading the source finds what is imported only while the step runs. Watching
the import finds what is loaded under a computed name, and tables that are read on the way.
"""

import ast
import inspect
import os
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

import cohort

_LIBRARY_FOLDERS = frozenset({"site-packages", "dist-packages"})
_OWN_PACKAGE = Path(cohort.__file__).parent
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
_NEVER_THE_USERS = frozenset(
    {"__main__", "cohort", "dask", "distributed", "mne", "numpy", "pandas", "scipy", "xarray"}
)
"""Even if they are installed from a checkout. Importing them anew would break the process."""
_IMPORT_FUNCTIONS = ("import_module", "__import__")
_LOADERS = frozenset({*_IMPORT_FUNCTIONS, "run_path", "spec_from_file_location", "exec"})
_LONGEST_MODULE_NAME = 60


@lru_cache(maxsize=4096)
def is_users(file: str) -> bool:
    """Whether a file belongs to no installed library."""
    path = Path(file)
    if file.startswith("<") or _LIBRARY_FOLDERS.intersection(path.parts):
        return False
    return not (path.is_relative_to(_STANDARD_LIBRARY) or path.is_relative_to(_OWN_PACKAGE))


def imported_by(names: Iterable[str], package: str) -> dict[str, Path]:
    """The files of these modules, and of all the user's modules that they import, by name.

    ``package`` is the step's own, which counts as the user's wherever it is installed.
    """
    files: dict[str, Path] = {}
    waiting, seen = list(names), set()
    while waiting:
        name = waiting.pop()
        if not name or name in seen:
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        spec = find_module(name, package)
        if spec and spec.origin and spec.has_location:
            files[name] = Path(spec.origin).absolute()
            waiting.extend(imports_in(files[name], spec.parent or ""))
    return files


def find_module(name: str, package: str) -> ModuleSpec | None:
    """Locate a module of the user's without running any of it."""
    top, *parts = name.split(".")
    if not all(part.isidentifier() for part in (top, *parts)) or top in _NEVER_THE_USERS:
        return None
    try:
        spec = find_spec(top)
    except ValueError:  # a module that was made at run time
        return None
    if spec is None:
        return None
    places = list(spec.submodule_search_locations or ())
    if spec.has_location and spec.origin:
        places.append(spec.origin)
    if top != package and not any(is_users(str(place)) for place in places):
        return None
    for part in parts:
        spec = PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))
        if spec is None:
            return None
        spec.name = name
    return spec


def imports_in(file: Path, parent: str) -> Iterator[str]:
    """The modules that a file's source names. ``parent`` is what relative imports start from."""
    for node in _nodes_of(file):
        with suppress(ImportError):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), parent)
                yield base
                yield from (f"{base}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Call) and (name := _named_in_call(node)):
                yield resolve_name(name, parent)


def loaded_late(files: Iterable[Path], folder: Path) -> set[Path]:
    """Code in a folder, or one level down, that these files name but no import has reached.

    A step may extend the import path as it runs, or hold a module's name in a variable.
    """
    found: set[Path] = set()
    waiting = [file for file in files if file.suffix == ".py" and is_users(str(file))]
    reached = {file.stem for file in waiting}
    while waiting:
        for name in _unresolved_names(waiting.pop()) - reached:
            reached.add(name)
            named = [*folder.glob(f"{name}.py"), *folder.glob(f"*/{name}.py")]
            for mark in folder.glob(f"*/{name}/__init__.py"):
                named += mark.parent.rglob("*.py")
            found.update(named)
            waiting += named
    return found


def _unresolved_names(file: Path) -> set[str]:
    tops = {name.partition(".")[0] for name in imports_in(file, "")}
    names = {top for top in tops if top not in sys.stdlib_module_names and not _is_library(top)}
    nodes = _nodes_of(file)
    if any(isinstance(node, ast.Call) and _called(node) in _LOADERS for node in nodes):
        texts = (node.value for node in nodes if isinstance(node, ast.Constant))
        names |= {Path(text).stem for text in texts if isinstance(text, str)}
    return {name for name in names if name.isidentifier() and len(name) < _LONGEST_MODULE_NAME}


def _is_library(name: str) -> bool:
    """The answer must not hang on what an earlier call of the step has put on the import path."""
    with suppress(ValueError):
        return bool(find_spec(name)) and find_module(name, "") is None
    return False


def _nodes_of(file: Path) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError, OSError):
        return []  # the import says what is wrong


def _called(call: ast.Call) -> str | None:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", None)


def _named_in_call(call: ast.Call) -> str | None:
    """The module of ``import_module("name")``."""
    if _called(call) not in _IMPORT_FUNCTIONS or not call.args:
        return None
    name = getattr(call.args[0], "value", None)
    return name if isinstance(name, str) else None


@dataclass
class Seen:
    """The user's files that their code has used."""

    folders: tuple[Path, ...]
    """Only here are files other than code looked for. Libraries read their settings elsewhere."""
    run: set[Path] = field(default_factory=set)
    read: set[Path] = field(default_factory=set)
    written: set[Path] = field(default_factory=set)

    @property
    def files(self) -> set[Path]:
        return {file for file in (self.run | self.read) - self.written if file.is_file()}


_watchers: dict[int, Seen] = {}
"""By thread."""


@contextmanager
def watching(*folders: Path) -> Iterator[Seen]:
    """Note the files that this thread runs or reads."""
    _listen()
    thread = threading.get_ident()
    seen = _watchers[thread] = Seen(folders)
    try:
        yield seen
    finally:
        del _watchers[thread]


@lru_cache(maxsize=1)
def _listen() -> None:
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "exec") or not (seen := _watchers.get(threading.get_ident())):
        return
    if event == "exec":
        file = getattr(arguments[0], "co_filename", "<none>")
        if is_users(file) and not _is_library_starting():
            seen.run.add(Path(file).absolute())
    elif isinstance(arguments[0], str | os.PathLike):
        path, flags = Path(os.fsdecode(arguments[0])).absolute(), arguments[2]
        if flags & (os.O_WRONLY | os.O_RDWR):
            seen.written.add(path)
        elif _is_table(path, seen.folders) and not _is_library_starting():
            seen.read.add(path)


def _is_table(path: Path, folders: Iterable[Path]) -> bool:
    below = [path.relative_to(folder) for folder in folders if path.is_relative_to(folder)]
    if not below or not is_users(str(path)):
        return False
    hidden = any(part.startswith(".") and part != ".." for part in below[0].parts)
    return not hidden and "__pycache__" not in path.parts


def _is_library_starting() -> bool:
    """What a library does at its first import depends on the process, and not on the step."""
    frame: Any = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") != "cohort.steps.framework.user_code":
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if frame.f_code.co_name == "<module>":
            return package in _NEVER_THE_USERS or not is_users(frame.f_code.co_filename)
        frame = frame.f_back
    return False
