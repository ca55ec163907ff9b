"""Numbers as people write them, with a decimal point or comma and with thousands marked."""

import re
import unicodedata
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_FORMS = {
    mark: re.compile(
        rf"[+-]?([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)([eE][+-]?[0-9]+)?"
        rf"|[+-]?[1-9][0-9]{{0,2}}([{other}'][0-9]{{3}})+([{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_SIGNS = str.maketrans({"\u2212": "-", **dict.fromkeys("\u2019\u00a0\u2009\u202f", "'")})


def is_number(text: str) -> bool:
    """Whether this is a number without marks for thousands."""
    return bool(_PLAIN.fullmatch(text))


def readings(text: str) -> dict[str, float]:
    """The value of a text, for each decimal mark with which it is a number."""
    if not text.isascii():
        wide = "".join(
            unicodedata.normalize("NFKC", sign) if sign >= "\uff00" else sign for sign in text
        )
        text = wide.translate(_SIGNS)
    return {
        mark: float(re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(",", "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of these texts leave no doubt about."""
    return {mark for found in map(readings, set(texts)) if len(found) == 1 for mark in found}
