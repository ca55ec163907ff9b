"""Numbers and lists as prose."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

_SENTENCE_END = re.compile(r"(?<=[.!?])\s+(?=[A-Z])")


def sentences_of(text: str) -> list[str]:
    return [sentence for sentence in _SENTENCE_END.split(text.strip()) if sentence]


def with_opening(opening: str, sentence: str) -> str:
    """Put words before a sentence. An abbreviation such as ICA keeps its capitals."""
    if sentence[1:2].isupper():
        start = sentence[0]
    else:
        start = sentence[0].lower()
    return f"{opening}, {start}{sentence[1:]}"


def with_ending(sentence: str, ending: str) -> str:
    """Put words before the full stop. Two brackets in a row become one."""
    body = sentence.removesuffix(".")
    if body.endswith(")") and ending.startswith(" ("):
        return f"{body[:-1]}; {ending[2:]}."
    return f"{body}{ending}."


def joined(parts: Iterable[object], word: str = "and") -> str:
    *others, last = map(str, parts)
    if others:
        return f"{', '.join(others)} {word} {last}"
    return last


def some_of(parts: Iterable[object], most: int = 30) -> str:
    texts = list(parts)
    if len(texts) > most:
        texts = [*texts[:most], f"{len(texts) - most:,} more"]
    return joined(texts)


def counted(count: int, noun: str) -> str:
    if count != 1:
        noun += "s"
    return f"{count:,} {noun}"


def counted_by_name(names: Sequence[str], noun: str) -> str:
    return f"{counted(len(names), noun)} ({some_of(names)})"


def number(value: float) -> str:
    """Three significant digits, but whole numbers in full and never an exponent."""
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(value + 0.0, 3, unique=False, fractional=False, trim="-")


def span(values: Iterable[float]) -> str:
    """The least to the greatest, or the one value."""
    own = list(values)
    return " to ".join(dict.fromkeys((number(min(own)), number(max(own)))))


def named(step: str) -> str:
    return f"“{step}”"


def value_text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False)


def settings_text(table: Mapping[str, Any]) -> str:
    return joined(f"{key} = {value_text(value)}" for key, value in table.items())


def size_text(n_bytes: float) -> str:
    if n_bytes >= 1e9:
        return f"{n_bytes / 1e9:.1f} GB"
    return f"{n_bytes / 1e6:.0f} MB"


def duration_text(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
