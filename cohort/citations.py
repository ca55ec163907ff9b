"""The works and the software that a step's methods come from."""

import re
from dataclasses import dataclass

from cohort.wording import with_ending

_DOI_PREFIX = re.compile(r"^(https?://(dx\.)?doi\.org/|doi:\s*)", re.IGNORECASE)


@dataclass(frozen=True)
class Citation:
    """A published work, for the methods text, its reference list and its BibTeX file.

    Parameters
    ----------
    doi
        Such as ``"10.1002/hbm.25832"``. A work without an author is cited by this alone.
    author
        ``Surname, I.`` of each author, with semicolons between.
    year, title, journal, booktitle, volume, number, pages
        As in BibTeX. ``booktitle`` is for a paper in proceedings.

    Examples
    --------
    >>> import cohort
    >>> cohort.Citation("10.1002/hbm.25832", "Klug, M.; Kloosterman, N. A.", 2022).label
    'Klug & Kloosterman, 2022'
    """

    doi: str
    author: str = ""
    year: int = 0
    title: str = ""
    journal: str = ""
    booktitle: str = ""
    volume: str = ""
    number: str = ""
    pages: str = ""

    @property
    def label(self) -> str:
        """How a sentence names it."""
        if not self.author:
            return f"doi:{self.doi}"
        surnames = [name.partition(",")[0] for name in self.author.split("; ")]
        if len(surnames) > 2:
            return f"{surnames[0]} et al., {self.year}"
        return f"{' & '.join(surnames)}, {self.year}"


@dataclass(frozen=True)
class Library:
    """An installed package whose version decides a step's values."""

    package: str
    """The name that pip knows."""
    title: str
    citation: Citation | None = None


MNE_PYTHON = Citation(
    "10.3389/fnins.2013.00267",
    author="Gramfort, A.; Luessi, M.; Larson, E.; Engemann, D. A.; Strohmeier, D.; Brodbeck,"
    " C.; Goj, R.; Jas, M.; Brooks, T.; Parkkonen, L.; Hämäläinen, M.",
    year=2013,
    title="MEG and EEG data analysis with MNE-Python",
    journal="Frontiers in Neuroscience",
    volume="7",
    pages="267",
)
ALWAYS_USED = (
    Library("cohort", "cohort"),
    Library("mne", "MNE-Python", MNE_PYTHON),
    Library("numpy", "NumPy"),
    Library("scipy", "SciPy"),
    Library("xarray", "xarray"),
    Library("zarr", "Zarr"),
)


def doi_of(work: Citation | str) -> str:
    """Without the address or the prefix with which it may have been copied."""
    doi = work.doi if isinstance(work, Citation) else work
    return _DOI_PREFIX.sub("", doi.strip())


def citing(sentence: str, *works: Citation) -> str:
    """End a sentence with these works. Those that no sentence cites go with a step's first."""
    if not works:
        return sentence
    labels = dict.fromkeys(work.label for work in works)
    return with_ending(sentence, f" ({'; '.join(labels)})")
