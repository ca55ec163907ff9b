"""Cited works: a reference list and BibTeX."""

import re
import unicodedata
from collections.abc import Iterable

from cohort.citations import Citation, doi_of
from cohort.steps.framework.registry import known_works
from cohort.steps.framework.step_run import StepRun

_ACCENTS = {"\u0301": "'", "\u0308": '"'}
_TEX = {"ß": r"{\ss}", "–": "--", "&": r"\&", "%": r"\%", "#": r"\#"}


class Bibliography:
    """The works that a text has cited so far."""

    def __init__(self) -> None:
        self._cited: dict[str, Citation] = {}

    def works_of(self, run: StepRun) -> list[Citation]:
        """What a step cited when it ran. Of a work that nobody describes, the DOI is all."""
        own = [Citation(**fields) for fields in run.entry.get("works", ())]
        known = known_works() | {work.doi.lower(): work for work in own}
        dois = map(doi_of, run.entry["citations"])
        return [known.get(doi.lower(), Citation(doi)) for doi in dois]

    def cite(self, works: Iterable[Citation], unless_in: str = "") -> str:
        """`` (Author, year; ...)``, without the works that ``unless_in`` names already."""
        labels = []
        for work in works:
            label = self._cited.setdefault(work.doi.lower(), work).label
            if label not in unless_in and label not in labels:
                labels.append(label)
        if not labels:
            return ""
        return f" ({'; '.join(labels)})"

    def list_those_in(self, text: str) -> None:
        """An account may cite a work that the step's run did not record."""
        self.cite(work for work in known_works().values() if work.label in text)

    @property
    def works(self) -> list[Citation]:
        return sorted(self._cited.values(), key=lambda w: (not w.author, w.author.lower(), w.doi))


def as_reference(work: Citation) -> str:
    link = f"https://doi.org/{work.doi}"
    if not work.author:
        return link
    *others, names = work.author.split("; ")
    if others:
        names = f"{', '.join(others)}, & {names}"
    issue = work.volume
    if work.number:
        issue += f"({work.number})"
    place = ", ".join(filter(None, (work.journal or work.booktitle, issue, _dashed(work.pages))))
    parts = [f"{names} ({work.year})", work.title, place, link]
    return ". ".join(filter(None, parts))


def _dashed(pages: str) -> str:
    return pages.replace("-", "–")


def as_bibtex(work: Citation) -> str:
    doi = re.sub(r"[{}\s]", "", work.doi)
    if not work.author:
        return f"@misc{{doi_{re.sub('[^A-Za-z0-9]', '_', doi)},\n  doi = {{{doi}}},\n}}\n"
    fields = {
        "author": work.author.replace("; ", " and "),
        "title": f"{{{work.title}}}",
        "journal": work.journal,
        "booktitle": work.booktitle,
        "year": str(work.year),
        "volume": work.volume,
        "number": work.number,
        "pages": _dashed(work.pages),
        "doi": doi,
    }
    letters = unicodedata.normalize("NFD", work.label.replace("et al.", "EtAl"))
    key = re.sub("[^A-Za-z0-9]", "", letters)
    lines = "".join(f"  {name} = {{{_tex(text)}}},\n" for name, text in fields.items() if text)
    entry_type = "misc"
    if work.journal:
        entry_type = "article"
    elif work.booktitle:
        entry_type = "inproceedings"
    return f"@{entry_type}{{{key},\n{lines}}}\n"


def _tex(text: str) -> str:
    """Classic BibTeX reads ASCII only."""
    plain = unicodedata.normalize("NFD", text).translate(str.maketrans(_TEX))
    return re.sub(f"(.)([{''.join(_ACCENTS)}])", lambda m: f"{{\\{_ACCENTS[m[2]]}{m[1]}}}", plain)
