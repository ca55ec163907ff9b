"""Steps that ran and found nothing to do, whose own sentences would claim that they had."""

from collections.abc import Callable

import numpy as np

from cohort.report.methods_text.channels import caps, stored_before
from cohort.steps.framework.facts import Facts
from cohort.wording import counted, counted_by_name, joined

Account = list[str] | None
"""What is said in place of a step's own sentences, or None if it did what they say."""


def account_if_idle(facts: Facts, step: str) -> Account:
    account = _ACCOUNTS.get(facts.use(step))
    return account(facts, step) if account else None


def _is_always_zero(facts: Facts, step: str, measure: str) -> bool:
    values = facts.values(step, measure)
    known = values[np.isfinite(values)]
    return known.size > 0 and not known.any()


def rejected_segments(facts: Facts, step: str) -> bool:
    """Whether the segments that a step read hold any that were rejected."""
    segments = facts.graph.source(step, "segments")
    if segments is None:
        return False
    return any(np.nansum(own) for _, own in facts.arrays(segments, "rejected"))


def _resample(facts: Facts, step: str) -> Account:
    source = facts.graph.source(step) or ""
    for variant in facts.variants(step):
        before, after = facts.rates(source, variant), facts.rates(step, variant)
        for recording in facts.reached(step, variant):
            if recording not in before or before[recording] != after.get(recording):
                return None
    return []


def _zapline(facts: Facts, step: str) -> Account:
    if _is_always_zero(facts, step, "n_noise_frequencies"):
        return ["Zapline-plus found no narrow spectral peak, and left the signal as it was."]
    return None


def _interpolate(facts: Facts, step: str) -> Account:
    return None if _interpolated_recordings(facts, step) else ["No channel was interpolated."]


def _interpolated_recordings(facts: Facts, step: str) -> list[str]:
    """Those with a bad channel: by the search that the step read, or else by their files."""
    if search := facts.graph.source(step, "bad_channels"):
        found = {recording for recording, bad in facts.arrays(search, "bad") if np.nansum(bad)}
    else:
        found = _with_unusable_eeg(facts, step)
    return [recording for recording in facts.reached(step) if recording in found]


def _with_unusable_eeg(facts: Facts, step: str) -> set[str]:
    stored, between = stored_before(facts, step)
    if "interpolate" in map(facts.use, between):
        return set()
    choices = [facts.graph.table(name) for name in between if facts.use(name) == "pick_channels"]
    found = set()
    for recordings, cap in caps(facts, stored):
        # A channel without a position cannot have come this far.
        unusable = cap[(cap["type"] == "eeg") & cap["is_unusable"] & cap["is_placed"]]
        names = {name.lower() for name in unusable.index}
        for table in choices:
            names -= {name.lower() for name in table["drop"]}
            if table["picks"]:
                names &= {name.lower() for name in table["picks"]}
        if names:
            found.update(recordings)
    return found


def _remove_components(facts: Facts, step: str) -> Account:
    components = facts.graph.source(step, "components")
    if components is None or facts.graph.source(step, "ica") is None:
        return []
    if _is_always_zero(facts, components, "components_rejected_percent"):
        return ["No component was subtracted."]
    return None


def _ica(facts: Facts, step: str) -> Account:
    """Given an earlier decomposition of the same samples, the step fits none of its own."""
    return [] if facts.shared_attribute(step, "refitted") is False else None


def _clean_gaze(facts: Facts, step: str) -> Account:
    sources = [names[0] for names in facts.index.steps[step]["reads"].values() if names]
    detectors = [name for name in sources if facts.index.steps[name]["kind"] == "events"]
    return None if any(np.nansum(facts.sizes(name, "event")) for name in detectors) else []


def _peak(facts: Facts, step: str) -> Account:
    results = facts.results(step)
    if any(result.read("found").any() for result in results):
        return None
    notes = dict.fromkeys(note for result in results for note in np.ravel(result.read("note")))
    return [f"The grand average had {joined(notes)}."]


_ACCOUNTS: dict[str, Callable[[Facts, str], Account]] = {
    "clean_gaze": _clean_gaze,
    "ica": _ica,
    "interpolate": _interpolate,
    "peak": _peak,
    "remove_components": _remove_components,
    "resample": _resample,
    "zapline": _zapline,
}


def extent(facts: Facts, step: str) -> list[str]:
    """For a step that had something to do in only a part of the recordings: in which."""
    use, reached = facts.use(step), facts.reached(step)
    if use == "interpolate":
        changed = _interpolated_recordings(facts, step)
        if facts.graph.source(step, "bad_channels") is None:
            which = counted_by_name(changed, "recording")
            return [f"These were only the channels found unusable on reading, in {which}."]
        n_changed = len(changed)
    elif use == "zapline":
        n_changed = len(_above_zero(facts, step, "n_noise_frequencies"))
    elif use == "remove_components":
        components = facts.graph.source(step, "components") or ""
        n_changed = len(
            _above_zero(facts, components, "components_rejected_percent") & set(reached)
        )
    else:
        return []
    if n_changed >= len(reached):
        return []
    return [f"That was needed in {n_changed:,} of {counted(len(reached), 'recording')}."]


def _above_zero(facts: Facts, step: str, measure: str) -> set[str]:
    """The recordings in which a measure is above zero, in any variant."""
    _, places = np.nonzero(facts.values(step, measure) > 0)
    return {facts.ids[place] for place in places}
