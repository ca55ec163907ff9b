"""Keep the trials that the ERP left out from every other step and export that names the epochs."""

from collections.abc import Mapping

from cohort.engine.reading.presets import Draft
from cohort.notes import warning
from cohort.store.index import ALL


class Rejections:
    """Which epochs the job's steps make from which, and from which of them its ERPs are made."""

    def __init__(
        self, drafts: Mapping[str, Draft], reads: Mapping[str, Mapping[str, tuple[str, ...]]]
    ) -> None:
        self._drafts = drafts
        self._sources = {name: self._epochs_in(own) for name, own in reads.items()}
        self._averaged = [
            source
            for name, source in self._sources.items()
            if source is not None and drafts[name].step.gives == "erp"
        ]
        self.notes: list[str] = []

    def resolve(self, named: str, where: str, key: str, reader: str | None = None) -> str:
        """The epochs to read in place of the ``named`` ones, by the step ``reader`` or an export.

        Where the job's meaning is not plain they stay the same, with a warning. ``where`` and
        ``key`` say which line of the job file named them.
        """
        if self._drafts[named].step.gives != "epochs" or self._wants_all(reader, named):
            return named
        for_all = f'{key} = "{ALL}{named}"'
        used = named
        if reader is None or self._drafts[reader].step.gives != "epochs":
            used = self._as_averaged(named)
        if used != named:
            self.notes.append(
                f"{where} takes the trials that {used!r} kept, as the ERP does. For the rejected "
                f"ones too, set {for_all}."
            )
        if later := self._later_than(used, reader):
            self.notes.append(
                warning(
                    f"{where} reads {used!r}, with any trials that {later!r} leaves out. Set "
                    f'{key} = "{later}", or keep them with {key} = "{ALL}{used}".'
                )
            )
        elif other := self._rejected_elsewhere(used):
            self.notes.append(
                warning(
                    f"{where} reads {used!r}, which is cut anew and so has the trials that "
                    f"{other!r} rejects for the ERP. Reject them there too, or keep them with "
                    f"{for_all}."
                )
            )
        return used

    def _epochs_in(self, reads: Mapping[str, tuple[str, ...]]) -> str | None:
        sources = (source for names in reads.values() for source in names)
        return next((name for name in sources if self._drafts[name].step.gives == "epochs"), None)

    def _lineage(self, name: str) -> list[str]:
        """From the step that cuts the trials down to this one."""
        source = self._sources[name]
        if source is None:
            return [name]
        return [*self._lineage(source), name]

    def _after(self, name: str, epochs: str) -> list[str]:
        """The steps that lead from ``name`` to ``epochs``, if they do."""
        lineage = self._lineage(epochs)
        if name in lineage:
            return lineage[lineage.index(name) + 1 :]
        return []

    def _wants_all(self, reader: str | None, named: str) -> bool:
        """Whether it selects or averages them itself, or is there for comparison with its twin."""
        if reader is None:
            return False
        own = self._drafts[reader]
        if own.step.selects or own.step.gives == "erp" or reader in self._averaged:
            return True
        return any(
            (other.location, other.table) == (own.location, own.table)
            and self._after(named, self._sources[name] or named)
            for name, other in self._drafts.items()
        )

    def _as_averaged(self, named: str) -> str:
        """Follow the steps that only select, as far as all ERPs of these epochs go the same way."""
        ways = [self._after(named, one) for one in self._averaged if named in self._lineage(one)]
        for steps in zip(*ways, strict=False):
            if len(set(steps)) > 1 or not self._drafts[steps[0]].step.selects:
                break
            named = steps[0]
        return named

    def _later_than(self, name: str, reader: str | None) -> str | None:
        """Epochs that are made from these, and that the job seems to mean."""
        if any(name in self._lineage(epochs) for epochs in self._averaged):
            candidates = self._averaged
        else:
            candidates = [other for other, one in self._drafts.items() if one.step.selects]
        for other in candidates:
            way = self._after(name, other)
            if way and reader not in way:
                return other
        return None

    def _rejected_elsewhere(self, name: str) -> str | None:
        """The step that rejects trials for the ERP, if these epochs have nothing like it."""
        own = self._lineage(name)
        has_erp = any(own[0] in self._lineage(epochs) for epochs in self._averaged)
        if has_erp or any(map(self._rejects, own)):
            return None
        steps = (step for epochs in self._averaged for step in self._lineage(epochs))
        return next(filter(self._rejects, steps), None)

    def _rejects(self, name: str) -> bool:
        draft = self._drafts[name]
        return draft.step.selects or draft.table.get(draft.step.selects_if or "") is True
