"""Channel and event names that a signal's file format cannot hold."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne

from cohort.errors import listed
from cohort.io.export.cautions import caution
from cohort.io.export.names import respelled, without_accents


def respell(instances: list[Any], file: Path) -> dict[str, dict[str, str]]:
    """Change such names in one recording's MNE objects. Returns what its sidecar should say."""
    first = instances[0]
    channels = respelled(first.ch_names, _channel_spelling(first, file.suffix))
    if channels:
        for instance in instances:
            _rename_channels(instance, channels)
    conditions = {}
    if isinstance(first, mne.BaseEpochs) and file.suffix == ".fif":
        conditions = respelled(first.event_id, _in_list_of_conditions)
        first.event_id = {conditions.get(name, name): code for name, code in first.event_id.items()}
    for what, changes in (("channel", channels), ("condition", conditions)):
        if changes:
            pairs = listed((f"{old!r} is {new!r}" for old, new in changes.items()), 5)
            caution(f"A {file.suffix} file cannot hold every {what} name, so {pairs} there.")
    if file.suffix == ".fif" and not all(map(_is_latin, _labels(instances))):
        caution("A .fif file holds labels in Latin letters. Others are written like &#24038;.")
    entries = {"RespelledChannels": channels, "RespelledConditions": conditions}
    return {key: changes for key, changes in entries.items() if changes}


def _rename_channels(instance: Any, channels: dict[str, str]) -> None:
    if isinstance(instance, mne.preprocessing.ICA):  # It has no method for this.
        mne.rename_channels(instance.info, channels)
        instance.ch_names = instance.info["ch_names"]
    else:
        instance.rename_channels(channels)


def _channel_spelling(instance: Any, suffix: str) -> Callable[[str], str]:
    if suffix == ".vhdr":
        return lambda name: re.sub(r"[\r\n]+", " ", name).strip()
    if suffix != ".fif":
        return str
    if isinstance(instance, mne.preprocessing.ICA):  # Its list of channels is parted by colons.
        return lambda name: _in_ascii(name).replace(":", "_")
    return _in_ascii


def _in_list_of_conditions(name: str) -> str:
    """That list is parted by semicolons, and MNE's own escape for other scripts ends with one."""
    if not _is_latin(name):
        name = _in_ascii(name)
    return name.replace(";", "_")


def _labels(instances: list[Any]) -> set[str]:
    if isinstance(instances[0], mne.io.BaseRaw):
        return set(instances[0].annotations.description)
    return {each.comment for each in instances if isinstance(each, mne.Evoked)}


def _is_latin(text: str) -> bool:
    return all(ord(letter) < 256 for letter in text)


def _in_ascii(name: str) -> str:
    """Letters lose their accents, and those of other scripts become their numbers in Unicode."""
    spelled = ""
    for letter in without_accents(name):
        if letter.isascii():
            spelled += letter
        else:
            spelled += f"u{ord(letter):04x}"
    return spelled
