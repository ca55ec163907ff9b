"""On how many subjects a group result rests, and who was left out of it and why."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cohort.errors import CohortError
from cohort.io.export.selection import selected
from cohort.steps.framework.facts import Facts
from cohort.store.graph import Variant
from cohort.store.groups import Group
from cohort.store.index import recording_table
from cohort.wording import (
    counted,
    counted_by_name,
    joined,
    named,
    span,
    value_text,
    with_opening,
)

Reasons = dict[str, list[str]]
"""The subjects who were left out, by a clause that says why."""


def members_sentences(facts: Facts, step: str) -> list[str]:
    table = recording_table(facts.index.recordings)
    accounts, sizes, members = [], [], set()
    for variant in facts.variants(step):
        (key,) = facts.graph.keys(step, variant)
        if key is None:
            continue
        result, own = facts.store.result(key), _members(facts, step, variant)
        members.add(tuple(own))
        counts = _subject_counts(result)
        sizes += counts
        account = []
        if counts and "subject" in table:
            account = _left_out(facts, step, variant, table, own, max(counts))
        if not facts.is_users_own(step):
            account += _particulars(result)
        accounts.append(account)
    opening = _what_it_was_given(facts, members)
    if sizes:
        opening = f"Each result rests on {span(sizes)} subject{'s' * (max(sizes) > 1)}."
    told = dict.fromkeys(sentence for account in accounts for sentence in account)
    return [opening, *(_where_true(sentence, accounts) for sentence in told)]


def _where_true(sentence: str, accounts: Sequence[Sequence[str]]) -> str:
    if all(sentence in account for account in accounts):
        return sentence
    return with_opening("In some variants", sentence)


def _members(facts: Facts, step: str, variant: Variant) -> list[str]:
    """The recordings that have all of a group step's inputs."""
    having = set(facts.ids)
    for sources in facts.index.steps[step]["reads"].values():
        for source in sources:
            if facts.index.steps[source]["group"]:
                having &= set(_members(facts, source, variant))
            else:
                having &= set(facts.reached(source, variant))
    return [recording for recording in facts.ids if recording in having]


def _subject_counts(result: Group) -> list[int]:
    """The least and the greatest number of subjects behind a value, as the step stored them."""
    about = result.manifest["variables"].get("n", {}).get("attrs", {})
    if not about.get("long_name", "").startswith("subjects"):
        return []
    n = result.read("n")
    return [int(n[n > 0].min()), int(n.max())] if n.any() else []


def _what_it_was_given(facts: Facts, members: set[tuple[str, ...]]) -> str:
    """Of a step that stores no number of subjects, only what it was given is known."""
    amounts = dict.fromkeys(facts.amount(own) for own in sorted(members, key=len))
    return f"This step was given the results of {joined(amounts, 'or')}."


def _particulars(result: Group) -> Iterator[str]:
    """What a built-in step stored about whom, or what, it took."""
    variables = result.manifest["variables"]
    if "n_first" in variables and "contrast" in variables:
        sides = (result.read(name) for name in ("n_first", "n_second"))
        first, second = (span(n[n > 0]) for n in sides)
        contrast = result.read("contrast").item()
        yield f"The two sides of {contrast} held {first} and {second} subjects."
    if "n_outliers" in variables and result.read("n_outliers"):
        outliers = list(result.read("subject")[result.read("outlier")])
        yield f"The correlation skipped {counted_by_name(outliers, 'subject')} as outlying."
    if "scorepochs_percentile" in variables:
        subsets = counted(result.manifest["axes"]["subset"]["size"], "subset")
        yield f"There were {subsets} of each recording's first {result.read('n_epochs')} epochs."
    if "n_members" in variables:
        recordings = result.read("recording")
        for cluster, n in zip(result.read("cluster"), result.read("n_members").T, strict=True):
            if not n.all():
                lacking = counted_by_name(list(recordings[n == 0]), "recording")
                yield f"The cluster {named(cluster)} held no component of {lacking}."


def _left_out(
    facts: Facts, step: str, variant: Variant, table: pd.DataFrame, members: list[str], n: int
) -> list[str]:
    """Follows the step's settings through the subjects, and holds the outcome against its ``n``."""
    settings = facts.graph.parameters(step, variant)
    reasons: Reasons = {}
    remaining = table

    def keep(rows: pd.DataFrame, reason: str) -> None:
        nonlocal remaining
        kept = set(rows["subject"])
        if lost := [subject for subject in remaining["subject"].unique() if subject not in kept]:
            reasons.setdefault(reason, []).extend(lost)
        remaining = rows

    keep(_selection(remaining, settings.get("select", {})), "who did not fit the selection")
    keep(remaining[remaining.index.isin(members)], "for whom an earlier step had failed")
    for column in _columns_used(settings, table):
        has_value = remaining[column].notna() & (remaining[column] != "")
        keep(remaining[has_value], f"who had no value of {column}")
    if settings.get("compare") in table and settings.get("levels"):
        chosen = _selection(remaining, {settings["compare"]: settings["levels"]})
        keep(chosen, f"who had another {settings['compare']}")
    for factor in _factors(settings):
        for level, having in _levels(facts, step, variant, factor, remaining).items():
            reason = f"who had no recording with {factor} {level}"
            if factor == "condition":
                reason = f"who had no epochs in the condition {level}"
            keep(remaining[remaining["subject"].isin(having)], reason)

    source = facts.graph.source(step) or ""
    # Averages by a factor store the size of each level, and not of the whole.
    n_taken = remaining["subject"].nunique() if settings.get("by") in table else n
    if source and remaining["subject"].nunique() > n_taken:
        is_empty = remaining.index.isin(_without_values(facts, source, variant, settings))
        keep(remaining[~is_empty], f"who had no value in {named(source)}")

    n_unexplained = remaining["subject"].nunique() - n_taken
    if n_unexplained < 0:  # the step took more than its settings suggest, so name nobody
        reasons, n_unexplained = {}, table["subject"].nunique() - n_taken
    parts = [f"{counted_by_name(lost, 'subject')} {reason}" for reason, lost in reasons.items()]
    if n_unexplained > 0:
        parts.append(f"{counted(n_unexplained, 'subject')} without enough usable values")
    if not parts:
        return []
    return [f"Of {counted(table['subject'].nunique(), 'subject')}, it left out {'; '.join(parts)}."]


def _without_values(
    facts: Facts, source: str, variant: Variant, settings: Mapping[str, Any]
) -> list[str]:
    """The recordings for which the chosen part of a result is all missing."""
    result = facts.by_recording(source, variant)
    if result is None:
        return []
    name = settings.get("variable") or next(iter(result.data_vars))
    if name not in result or "recording" not in result[name].dims:
        return []
    select = {key: own for key, own in settings.get("select", {}).items() if key in result.indexes}
    try:
        values = selected(result[[name]], select, may_lack_recordings=True)[name]
    except CohortError:
        return []
    has_any = values.notnull().any([dim for dim in values.dims if dim != "recording"])
    return list(values["recording"].values[~has_any.values])


def _selection(rows: pd.DataFrame, select: Mapping[str, Any]) -> pd.DataFrame:
    coords = {str(name): ("recording", column.to_numpy()) for name, column in rows.items()}
    recordings = xr.Dataset(coords=coords | {"recording": rows.index.to_numpy()})
    own = {name: wanted for name, wanted in select.items() if name in recordings.coords}
    try:
        return rows.loc[selected(recordings, own, may_lack_recordings=True)["recording"].values]
    except CohortError:  # a column that the result has a variable of the same name for
        return rows


def _factors(settings: Mapping[str, Any]) -> list[str]:
    """What a subject needs every level of, if it varies within subjects."""
    factors = settings.get("factors", [])
    factors = [factors] if isinstance(factors, str) else factors
    return [name for name in (settings.get("compare"), *factors) if name]


def _columns_used(settings: Mapping[str, Any], table: pd.DataFrame) -> list[str]:
    names = [*_factors(settings), *(settings.get(key) for key in ("by", "column", "x", "y"))]
    return [name for name in names if isinstance(name, str) and name in table]


def _levels(
    facts: Facts, step: str, variant: Variant, factor: str, rows: pd.DataFrame
) -> dict[str, set[str]]:
    """For each level of a factor within subjects, the subjects who have it."""
    if factor in rows:
        if rows.groupby("subject")[factor].nunique().max() < 2:
            return {}
        return {value_text(level): set(own) for level, own in rows.groupby(factor)["subject"]}
    source, settings = facts.graph.source(step), facts.graph.parameters(step, variant)
    if factor != "condition" or source is None:
        return {}
    wanted = settings.get("levels") or settings.get("select", {}).get("condition")
    having = {}
    for condition, counts in facts.trials(source, variant).items():
        with_trials = [recording for recording, count in counts.items() if count > 0]
        if with_trials and (not wanted or condition in np.ravel(wanted)):
            having[condition] = set(rows["subject"][rows.index.isin(with_trials)])
    return having
