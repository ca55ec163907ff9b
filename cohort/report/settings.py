"""The job file's table ``[report]``."""

from pydantic import Field

from cohort.parameters import Location, Table
from cohort.store.index import Index


class ReportSettings(Table):
    skip: bool = False
    """End the run without a report. `cohort report` can still write one."""
    figures: bool = True
    """Whether to draw figures. Without them the report has its tables and the methods text."""
    folder: Location | None = None
    """Where the pages go. The default is `report/JOB` inside the store."""
    variants: int = Field(3, ge=1)
    """How many variants of a sweep get figures of their own. The comparison holds them all."""


def settings_of(index: Index) -> ReportSettings:
    return ReportSettings(**index.job.get("report", {}))
