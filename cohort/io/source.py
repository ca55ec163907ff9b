"""What discovery knows about one recording before any file is opened."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Source:
    """One recording's files."""

    id: str
    fields: Mapping[str, str]
    """Values from the path, such as ``subject``; joined fields are left out."""
    files: tuple[Path, ...]
    """The main file of each run, in the order in which they are joined."""
    runs: tuple[Mapping[str, str], ...] = ()
    """The joined fields of each file; empty if nothing is joined."""
    participant: Mapping[str, str | float | None] = field(default_factory=dict)
    """The subject's row of the participant table. A column is all numbers or all text."""
    bids_root: Path | None = None
    written_ids: tuple[str, ...] = ()
    """The subject as each file's path spells it, if the job gives subjects other ids."""

    def joined_fields(self, index: int) -> Mapping[str, str]:
        """The fields that tell one of the files from the others."""
        if not self.runs:
            return {}
        return self.runs[index]

    def fields_of(self, index: int) -> Mapping[str, str]:
        """All fields of one of the files, the joined ones included."""
        fields = {**self.fields, **self.joined_fields(index)}
        if self.written_ids:
            fields["subject"] = self.written_ids[index]
        return fields
