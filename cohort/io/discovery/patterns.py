"""Path patterns such as ``S{subject}/S{subject}R{run}.edf``."""

import os
import re
import unicodedata

from cohort.errors import JobError
from cohort.io.discovery.participants import RESERVED
from cohort.io.files.text import decode_bytewise

_TOKEN = re.compile(r"(\{\{|\}\}|\{[^{}/]*\}|(?<![^/])\*\*/|\*+|[{}])")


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
        self.depth: int | None = text.count("/")
        if "**/" in text:
            self.depth = None
        stem = text
        if ending := re.search(r"\.\w+$", text):
            stem = text[: ending.start()]
        parts = [self._expression(token) for token in _TOKEN.split(stem)]
        parts.append(f"(?i:{re.escape(text[len(stem) :])})")  # the ending, in any letter case
        self._regex = re.compile("".join(parts), re.DOTALL)
        if not self.fields:
            raise self._error('it has no field. Mark what differs, as in "{subject}.edf"')

    def match(self, relative: str) -> dict[str, str] | None:
        """The fields of a path with forward slashes, if it fits."""
        # Names from old Windows shares are not UTF-8, and macOS stores accents apart.
        text = decode_bytewise(os.fsencode(relative))
        found = self._regex.fullmatch(unicodedata.normalize("NFC", text))
        if found is None:
            return None
        return found.groupdict()

    def _expression(self, token: str) -> str:
        if token in ("{{", "}}"):
            return re.escape(token[0])
        if token in ("{", "}"):
            raise self._error(f"a {token!r} has no partner. Write fields as in {{subject}}")
        if token == "**/":
            return "(?:[^/]+/)*"
        if token.startswith("*"):
            return "[^/]*"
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
