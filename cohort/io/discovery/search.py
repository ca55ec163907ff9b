"""The recordings' files below the input folder, by BIDS's rules or by a pattern."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal, TypedDict

from cohort.errors import JobError, listed
from cohort.io.bids import layout as bids_layout
from cohort.io.discovery.candidates import recordings_among, recordings_named, stem_of
from cohort.io.discovery.outputs import Outputs
from cohort.io.discovery.patterns import Pattern
from cohort.io.discovery.propose import propose_pattern
from cohort.io.files.folders import files_below
from cohort.io.files.text import natural_key
from cohort.io.formats import MAIN_FILE_OF, READERS, SAMPLE_FILES, ending_of, is_continuation
from cohort.io.formats.shared_endings import header_of
from cohort.wording import counted

Found = list[tuple[Path, dict[str, str]]]
"""Files with their fields."""

Reason = Literal["exclude", "include", "pattern"]


class LeftOut(TypedDict):
    """A recording's file that the job does not read."""

    file: str
    """Its path from the input folder."""
    fields: dict[str, str]
    reason: Reason


class Search:
    """Finds files, and keeps account of those that it leaves out."""

    def __init__(self, root: Path, own: Iterable[Path]) -> None:
        self._root = root
        self._outputs = Outputs(root, own)
        self.notes: list[str] = []
        self.left_out: list[LeftOut] = []

    def files(self, pattern: str | None) -> tuple[Found, list[str]]:
        """The files and the names of their fields. Without a pattern the folder is BIDS."""
        if pattern is None:
            found, fields = self._in_bids()
        else:
            found, fields = self._by_pattern(Pattern(pattern))
        self.notes += self._outputs.notes()
        return found, fields

    def leave_out(self, file: Path, reason: Reason, fields: Mapping[str, str]) -> None:
        self.left_out.append(LeftOut(file=self._name(file), fields=dict(fields), reason=reason))

    def _name(self, file: Path) -> str:
        return file.relative_to(self._root).as_posix()

    def _in_bids(self) -> tuple[Found, list[str]]:
        misnamed: list[Path] = []
        found = list(bids_layout.recordings(self._root, misnamed))
        found = [item for item in found if not self._outputs.holds(self._name(item[0]))]
        if not found:
            raise self._nothing_found(
                f"{self._root} holds no BIDS recordings, so input.pattern is needed"
            )
        if misnamed:
            self.notes.append(
                f"Left out {counted(len(misnamed), 'file')} not named like "
                f"eeg/sub-01_task-x_eeg.edf: {listed((file.name for file in misnamed), 5)}."
            )
        for file in misnamed:
            self.leave_out(file, "pattern", {})
        eeg = [item for item in found if item[0].parent.name == "eeg"]
        if 0 < len(eeg) < len(found):
            self.notes.append(
                f"Left out {counted(len(found) - len(eeg), 'MEG file')}; a pattern reads them."
            )
            found = eeg
        used: set[str] = set()
        for _, values in found:
            used.update(values)
        fields = [name for name in bids_layout.FIELDS.values() if name in used]
        return [(path, dict.fromkeys(fields, "") | values) for path, values in found], fields

    def _by_pattern(self, pattern: Pattern) -> tuple[Found, list[str]]:
        ending = Path(pattern.text).suffix.lower()
        if ending in MAIN_FILE_OF:
            raise _read_through(ending, MAIN_FILE_OF[ending])
        everything = set(files_below(self._root, pattern.depth))
        names = self._readable(everything)
        fitting = {}
        for name in names:
            if values := pattern.match(name):
                fitting[name] = values
        chosen = recordings_named(self._root, list(fitting), by_ending=ending in READERS)
        if not chosen:
            headers = (header_of(self._root / name) for name in fitting)
            if header := next(filter(None, headers), None):
                raise _read_through(ending, header.suffix.lower())
            problem = f"no recording in {self._root} fits the pattern {pattern.text!r}"
            if ending == ".eeg":
                problem += ", which is for Nihon Kohden. End the pattern with .vhdr for BrainVision"
            raise self._nothing_found(problem)
        # A copy in another format is not missed.
        stems = set(map(stem_of, chosen))
        others = [name for name in names if stem_of(name) not in stems]
        if ending != ".mat":
            # Such files are slow to look into, and beside another format they are mostly logs.
            others = [name for name in others if ending_of(name) != ".mat"]
        if passed_over := recordings_among(self._root, others):
            self.notes.append(
                f"Left out {counted(len(passed_over), 'file')} that the pattern does not fit: "
                f"{listed(passed_over, 5)}."
            )
        for name in passed_over:
            self.leave_out(self._root / name, "pattern", {})
        self._note_lost_headers(pattern, chosen, everything.difference(passed_over))
        return [(self._root / name, fitting[name]) for name in chosen], pattern.fields

    def _note_lost_headers(self, pattern: Pattern, chosen: list[str], names: set[str]) -> None:
        """Without its header a recording fits no pattern, and would be missed in silence."""
        ending = ending_of(pattern.text)
        usual_ending = SAMPLE_FILES.get(ending, ())[:1]
        samples = {stem_of(name): name for name in names if ending_of(name) in usual_ending}
        headers = set(map(stem_of, chosen))
        # A header that was renamed still names its samples' file.
        if not headers <= samples.keys():
            return
        lost = [
            name
            for stem, name in sorted(samples.items())
            if stem not in headers
            and pattern.match(stem + ending)
            and not self._outputs.holds(name)
        ]
        if lost:
            self.notes.append(
                f"Left out {counted(len(lost), 'file')} of samples with no {ending} file of the "
                f"same name: {listed(lost, 5)}."
            )

    def _readable(self, names: set[str]) -> list[str]:
        """The files with an ending that has a reader, but for later parts and for results."""
        return [
            name
            for name in sorted(names)
            if ending_of(name) in READERS
            and not is_continuation(name, names)
            and not self._outputs.holds(name)
        ]

    def _nothing_found(self, problem: str) -> JobError:
        everything = set(files_below(self._root, depth=6))
        recordings = recordings_among(self._root, self._readable(everything))
        passed_over = "".join(f" {note}" for note in self._outputs.notes())
        if not recordings:
            names = sorted(everything, key=natural_key)
            return JobError(
                f"input: {problem}. None of its files is a recording: {listed(names, 8)}."
                + passed_over
            )
        recordings.sort(key=natural_key)
        return JobError(
            f"input: {problem}. It holds {listed(recordings, 8)}. "
            f"Try pattern = {propose_pattern(recordings)!r}.{passed_over}"
        )


def _read_through(ending: str, main: str) -> JobError:
    return JobError(
        f"input.pattern: these {ending} files are read through their {main} files. "
        f"End the pattern with {main}."
    )
