"""One account of a step whose parameters were swept."""

import re
from itertools import product

from cohort.steps.framework.facts import Facts
from cohort.wording import joined, sentences_of, settings_text, with_opening

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_VALUE = re.compile(rf"(?<![\w.])({_NUMBER}(?:(?: to |, ){_NUMBER})*)(?!\w|\.\d)")
"""A number, a range or a list of numbers, but not the digits of a name such as C3."""


def merged_sentences(facts: Facts, step: str) -> list[str]:
    """The step's own sentences. What differs between its variants is said once, with each value."""
    texts = facts.index.steps[step]["sentences"]
    if len(texts) == 1:
        return sentences_of(texts[0])
    forms: dict[tuple[str, ...], list[tuple[int, list[str]]]] = {}
    for version, text in enumerate(texts):
        for sentence in sentences_of(text):
            parts = _VALUE.split(sentence)
            forms.setdefault(tuple(parts[::2]), []).append((version, parts))
    merged = []
    for found in forms.values():
        columns = zip(*(parts for _, parts in found), strict=True)
        sentence = "".join(joined(dict.fromkeys(column), "or") for column in columns)
        versions = {version for version, _ in found}
        if len(versions) < len(texts):
            sentence = with_opening(_condition(facts, step, versions), sentence)
        merged.append(sentence)
    return merged


def _condition(facts: Facts, step: str, versions: set[int]) -> str:
    """Name the variants, if each has a text of its own and one key's values tell them apart."""
    sweep = facts.index.steps[step]["sweep"]
    own = {key: labels for key, labels in sweep.items() if key.startswith(f"{step}.")}
    combinations = list(product(*own.values()))
    if len(combinations) == len(facts.index.steps[step]["sentences"]):
        for place, key in enumerate(own):
            values = list(
                dict.fromkeys(combinations[version][place] for version in sorted(versions))
            )
            if sum(each[place] in values for each in combinations) == len(versions):
                return f"With {joined((settings_text({key: value}) for value in values), 'or')}"
    return "In some variants"
