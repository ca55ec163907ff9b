"""What a submitted run was asked to do, and what its drivers tell their successors."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from cohort.engine.cluster.site import Site
from cohort.engine.running.driver import History
from cohort.engine.upkeep.store_lock import StoreLock

_FILE = "orders.json"


class RunRequest(BaseModel):
    site: Site
    name: str
    """The job file's. Its frozen copy keeps it, since the index is named after it."""
    folder: Path
    """Where the job file was, and its relative paths start."""
    until: str | None
    only: dict[str, Any]
    dashboard: bool
    history: History = Field(default_factory=History)
    idle_drivers: int = 0
    """How many in a row got nothing done."""

    def job_file(self, run_folder: Path) -> Path:
        return run_folder / "frozen" / self.name

    def save(self, lock: StoreLock) -> None:
        name = (lock.folder / _FILE).relative_to(lock.store.root)
        lock.store.write_json(str(name), self.model_dump(mode="json"))

    @classmethod
    def load(cls, run_folder: Path) -> "RunRequest":
        return cls.model_validate_json((run_folder / _FILE).read_bytes())
