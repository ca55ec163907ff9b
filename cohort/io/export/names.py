"""Column names that the receiving program accepts."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable

_LONGEST_IDENTIFIER = 63
_SIGNS = {
    r"(?<=_)-(?=\d)": "m",  # keeps time -0.1 apart from 0.1
    r" - ": "_minus_",
    r"-(?=_|$)": "minus",  # and CS- apart from CS+
    r"\+": "plus",
}


def unique(names: Iterable[str], fold_case: bool = False, longest: int | None = None) -> list[str]:
    """Shorten names to ``longest``, and number those that then repeat an earlier one."""
    compared = str.lower if fold_case else str
    taken: set[str] = set()
    # Each stem's last number, so that thousands of alike names do not each count up from 2.
    tried: dict[str, int] = {}
    result = []
    for name in names:
        stem = candidate = name[:longest]
        while compared(candidate) in taken:
            tried[stem] = tried.get(stem, 1) + 1
            suffix = f"_{tried[stem]}"
            room = None if longest is None else longest - len(suffix)
            candidate = stem[:room] + suffix
        taken.add(compared(candidate))
        result.append(candidate)
    return result


def respelled(names: Iterable[str], spell: Callable[[str], str]) -> dict[str, str]:
    """New names for those that ``spell`` changes. The others keep theirs, and all stay apart."""
    spellings = {name: spell(name) for name in names}
    kept = [name for name, new in spellings.items() if new == name]
    changed = [name for name, new in spellings.items() if new != name]
    apart = unique([*kept, *(spellings[name] for name in changed)])
    return dict(zip(changed, apart[len(kept) :], strict=True))


def identifiers(names: Iterable[str], reserved: Collection[str], fold_case: bool) -> list[str]:
    """Names for MATLAB and SPSS: a letter, then at most 62 letters, digits or underscores."""
    spelled = (spelling(name, reserved, fold_case) for name in names)
    return unique(map(_shortened, spelled), fold_case, _LONGEST_IDENTIFIER)


def spelling(name: str, reserved: Collection[str], fold_case: bool) -> str:
    """A name's identifier, unless that is too long or taken."""
    for sign, word in _SIGNS.items():
        name = re.sub(sign, word, name)
    name = re.sub(r"[^A-Za-z0-9_]", "_", without_accents(name))
    compared = name.lower() if fold_case else name
    if not name[:1].isalpha() or compared in reserved:
        return f"x{name}"
    return name


def without_accents(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text)
    return "".join(letter for letter in decomposed if not unicodedata.combining(letter))


def _shortened(name: str) -> str:
    """Cut from the middle, since the end holds the channel and the time."""
    if len(name) <= _LONGEST_IDENTIFIER:
        return name
    half = _LONGEST_IDENTIFIER // 2
    return f"{name[:half]}_{name[-half:]}"
