"""Path patterns such as ``S{subject}/S{subject}R{run}.edf``, and the files that fit them."""

import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from cohort.errors import JobError
from cohort.io.discovery.participants import RESERVED
from cohort.io.files.text import decode_bytewise
from cohort.io.formats import FOLDER_ENDINGS

_TOKEN = re.compile(r"(\{\{|\}\}|\{[^{}/]*\}|(?<![^/])\*\*/|\*+|[{}])")
_LITTER = ("__MACOSX", "$RECYCLE.BIN", "System Volume Information", "@eaDir")


class Pattern:
    """A compiled pattern. A field that occurs twice must have one value."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.fields: list[str] = []
        text = unicodedata.normalize("NFC", text).replace("\\", "/").removeprefix("./")
        if text.startswith("/") or ".." in text.split("/"):
            raise self._error("it must lie below input.path. Put the leading folders there")
        if re.search(r"(?<!\})\}\{(?!\{)", text):
            raise self._error(
                "nothing stands between two fields, so their border is unknown. Make them one field"
            )
        self.depth = None if "**/" in text else text.count("/")
        ending = re.search(r"\.\w+$", text)
        stem = text[: ending.start()] if ending else text
        parts = [self._expression(token) for token in _TOKEN.split(stem)]
        parts.append(f"(?i:{re.escape(text[len(stem) :])})")
        self._regex = re.compile("".join(parts), re.DOTALL)
        if not self.fields:
            raise self._error('it has no field. Mark what differs, as in "{subject}.edf"')

    def match(self, relative: str) -> dict[str, str] | None:
        """The fields of a path with forward slashes, if it fits."""
        # Names from old Windows shares are not UTF-8, and macOS stores accents apart.
        text = decode_bytewise(os.fsencode(relative))
        found = self._regex.fullmatch(unicodedata.normalize("NFC", text))
        return found.groupdict() if found else None

    def _expression(self, token: str) -> str:
        if token in ("{{", "}}"):
            return re.escape(token[0])
        if token in ("{", "}"):
            raise self._error(f"a {token!r} has no partner. Write fields as in {{subject}}")
        if token.startswith("*"):
            return "(?:[^/]+/)*" if token == "**/" else "[^/]*"
        if not token.startswith("{"):
            return re.escape(token)
        name = token[1:-1]
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
            raise self._error(f"{token} is not a field. Use letters, digits and _ in its name")
        if name in RESERVED or name == "stem":
            raise self._error(f"results use the name {name!r} themselves. Try {{task}} or another")
        if name in self.fields:
            return f"(?P={name})"
        self.fields.append(name)
        return f"(?P<{name}>[^/]+?)"

    def _error(self, problem: str) -> JobError:
        return JobError(f"input.pattern {self.text!r}: {problem}.")


def files_below(folder: Path, depth: int | None = None) -> Iterator[str]:
    """Relative paths of the files at most ``depth`` folders down, without hidden ones and litter.

    Links are followed, a dangling one counts as a file, and so does a folder such as ``.mff``.
    """
    pending = [(str(folder), "", frozenset({os.path.realpath(folder)}))]
    while pending:
        path, prefix, ancestors = pending.pop()
        try:
            entries = list(os.scandir(path))
        except OSError as error:
            if prefix and Path(path).name == "lost+found":
                continue
            raise JobError(f"input.path: {path} cannot be listed: {error.strerror}.") from error
        for entry in entries:
            if entry.name.startswith((".", "~$")) or entry.name in _LITTER:
                continue
            if entry.name.lower().endswith(FOLDER_ENDINGS) or not _is_folder(entry):
                yield prefix + entry.name
            elif (depth is None or prefix.count("/") < depth) and not entry.name.endswith(".zarr"):
                real = os.path.realpath(entry.path) if entry.is_symlink() else entry.path
                if real not in ancestors:
                    pending.append((real, f"{prefix}{entry.name}/", ancestors | {real}))


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:
        return False
