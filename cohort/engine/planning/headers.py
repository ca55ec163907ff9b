"""What each recording's files hold: their hash and their headers, remembered between runs."""

import os
import socket
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from cohort.engine.planning.plan import Node, Plan
from cohort.errors import CohortError, UnseenFileError, describe, listed
from cohort.io.files.apart import CrashError, call_apart
from cohort.io.reading import read_outline
from cohort.io.settings import ReadOptions
from cohort.io.sidecars import dependencies
from cohort.io.source import Source
from cohort.parameters import Outline
from cohort.store.keys import digest, file_digest
from cohort.version import __version__

_MEMORY = "sources.json"


@dataclass(frozen=True)
class Header:
    stamp: str
    """Changes whenever a file is touched; only then is the content hashed again."""
    content: str | None = None
    outline: Outline | None = None
    error: str | None = None


@dataclass(frozen=True)
class Request:
    """One recording, as one reading node would read it."""

    node_order: int
    position: int
    source: Source
    options: ReadOptions
    name: str
    """What the header is remembered by."""


def stamp_of(source: Source, options: ReadOptions) -> str:
    parts: list[Any] = [__version__, [dict(run) for run in source.runs]]
    for path in dependencies(source, options):
        try:
            status = path.stat()
            parts.append([str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns])
        except OSError:
            parts.append(str(path))
    return digest(parts)


def read_header(source: Source, options: ReadOptions, hashed: bool = True) -> Header:
    """Read a recording's headers and hash its files. A failure is returned, not raised."""
    stamp = ""
    try:
        stamp = stamp_of(source, options)
        outline = read_outline(source, options)
        files = []
        if hashed:
            files = dependencies(source, options)
        contents = [[path.suffix.lower(), file_digest(path)] for path in files]
    except CohortError as error:
        return Header(stamp, error=str(error))
    except Exception as error:
        return Header(stamp, error=f"{source.files[0]} cannot be read: {describe(error)}")
    runs = [dict(run) for run in source.runs]
    if not hashed:
        return Header(stamp, None, outline)
    return Header(stamp, digest([source.id, runs, contents]), outline)


def read_header_apart(source: Source, options: ReadOptions, hashed: bool = False) -> Header:
    """``read_header`` for a process that must outlive a reader that crashes."""
    try:
        return call_apart(read_header, source, options, hashed)
    except CrashError:
        return Header(
            "",
            error=f"{listed(source.files, 3)}: the library that reads it crashed or ran out of "
            "memory, so it is most likely damaged. Copy or export it again.",
        )


def read_header_on_worker(source: Source, options: ReadOptions) -> Header:
    require_seen(*source.files)
    return read_header(source, options)


def require_seen(*paths: Path) -> None:
    """A node that lacks a mount must not fail one recording after another."""
    for path in paths:
        if not os.path.lexists(path):
            raise UnseenFileError(str(path), socket.gethostname())


def is_reader(node: Node) -> bool:
    return node.spec.step.model is ReadOptions


class Headers:
    """The header of every recording by every reading node."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._found: dict[tuple[int, int], Header] = {}
        self._remembered = plan.job.store.read_json(_MEMORY) or {}
        self._changed = False
        self.missing: list[Request] = []
        for request in self._requests():
            known = self._remembered.get(request.name)
            if known and known["stamp"] == stamp_of(request.source, request.options):
                outline: dict[str, Any] = {
                    key: tuple(value) if isinstance(value, list) else value
                    for key, value in known["outline"].items()
                }
                header = Header(known["stamp"], known["content"], Outline(**outline))
                self._found[request.node_order, request.position] = header
            else:
                self.missing.append(request)

    @property
    def complete(self) -> bool:
        return all((each.node_order, each.position) in self._found for each in self.missing)

    def _requests(self) -> Iterator[Request]:
        for node in filter(is_reader, self._plan.nodes):
            for position, source in enumerate(self._plan.sources):
                setting = node.setting(source.id)
                name = f"{source.id}/{setting.digest}/{node.spec.step.version}"
                options: Any = setting.params
                yield Request(node.order, position, replace(source, participant={}), options, name)

    def add(self, request: Request, header: Header) -> None:
        self._found[request.node_order, request.position] = header
        if header.content is not None:
            self._remembered[request.name] = asdict(header)
            self._changed = True

    def of(self, node: Node, position: int) -> Header | None:
        return self._found.get((node.order, position))

    def save(self) -> None:
        if self._changed:
            self._plan.job.store.write_json(_MEMORY, self._remembered)
            self._changed = False
