"""What a channel's name says: which electrode it is, and which kind of signal."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

_NAMES_REMEMBERED = 8192
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_EARS = {"a1", "a2", "m1", "m2"}
_REFERENCES = r"ref\d?|le|re|ar|av|avg|ave|avr|car|cms|gnd|org|lm|[am]1\+?[am]2|a12|aa|0"
_SAME_REFERENCE = {
    **dict.fromkeys(("ref", "n/a", "none", "common", "unknown"), ""),
    **dict.fromkeys(("ar", "av", "avg", "ave", "avr", "car", "averef", "average"), "average"),
}
REFERENCE_NAMES = ("vref", "ref", "vertex reference")
"""Channels that are the reference by their very name."""
_REFERENCE_SITES = re.compile(r"v?ref.*|.*(reference|mast|ear).*|[lr](m|e|pa)|m[lr]|nose|nas")
_ELECTRODE = re.compile(r"(fp|af|f|fc|ft|c|t|tp|cp|p|po|o|i|n|a|m|[afctpo]{3})(z|[0-9]{1,2}h?)")
_WITH_AN_EAR = re.compile(rf"(?:{_ELECTRODE.pattern})[ _:-]*(?P<ear>[am][12]|rm)")
"""Such as ``C3A2``, as sleep labs write it."""
STATED_TYPES = {
    **{name: name for name in ("eeg", "eog", "ecg", "emg", "resp", "gsr", "bio", "ecog", "seeg")},
    **{"heog": "eog", "veog": "eog", "ekg": "ecg", "temp": "temperature"},
    **dict.fromkeys(("stim", "trig"), "stim"),
    **dict.fromkeys(("misc", "other", "audio", "eyegaze", "pupil", "ppg", "sysclock"), "misc"),
}
"""MNE's type for the lower-case words of BIDS, which EEGLAB's datasets use too."""
# The names of what devices record beside the EEG. A word that could begin another name must stand
# alone, or be followed by a number or a separator.
_THEN = r"([\W_0-9].*)?"
_DEVICE_NAMES = (
    # Spare inputs.
    r"(exg|aux|bip|erg|ana|dc|misc|ext|adc|ain|din|dio)[ _]?[0-9]*|.*[ _]aux|aux[ _].*|.*\$.*",
    rf"(analog|digital|other|not[ _]used|unused|reserved|dc[0-9]+|aux[0-9]+){_THEN}",
    # Counters, clocks and flags.
    r".*(count|time_?stamp|time stamp|clock|buffer|flag).*|(packet|packag|time|interpol|valid).*",
    rf"(sample|index|cnt|seq|sequence|frame|sync|dt|deltatime|elements|highbitflex){_THEN}",
    r"sample(index|num|number)|marker[ _]?(index|type|hardware)|mark[ _]?[0-9]*|.+ event",
    # The battery, the radio link and the electrodes' contact.
    rf"(batt|impedance|headband).*|.*(quality|contact).*|(bat|rssi|link|cms|drl){_THEN}",
    r"(raw_?)?(cq|eq|hsi|imp)([\W_].*)?|.*[-_ ](z|imp|cq)",
    # Motion.
    r"(acc|gyr|magn|quat|imu|orient).*|[xyz]_dir.*|(a|g|mag)?[ _]?[xyz]|mot[._].*|q[0-3]",
    rf"(roll|pitch|yaw|pos|position|body|activity){_THEN}",
    # What a headset has computed from the EEG.
    rf"(pow|pm|delta|theta|alpha|beta|gamma|attention|meditation|mellow|concentration){_THEN}",
    r"ibi|bursts|suppr",
    # Stimulators and the other sensors of a clinic.
    r"(phot|audio|sound|snor|puls|plet|ppg|s[ap][o0]2|osat|oxi|optic|heart|press|cpap).*|.*co2.*",
    rf"(hr|pr|bpm|bvp|ptt|bp|nibp|light|mic|leak|diode|ips){_THEN}",
)
_TYPE_BY_NAME = {
    "eog": r".*eog.*|(loc|roc|[ils]o[12z]|[hv]eo[lrug]?|e[12]-[am][12])(-.*)?",
    "ecg": r".*e[ck]g.*",
    "emg": rf".*emg.*|chin.*|([lr][ _]?)?leg{_THEN}|[lr]at[0-9]?",
    "stim": r"(dig )?(status|d?trig(ger)?s?|trg|sti[m ]?|markers?|mkr\+?|events?)[ _]?[0-9]*|"
    r"(marker|trigger)[ _]channel|markervalueint",
    "resp": r"(resp|thor|abd|chest|nasal|cannula|therm|breath).*|.*flow.*",
    "gsr": rf"(gsr|eda){_THEN}",
    "temperature": rf"temp(erature)?{_THEN}",
    "misc": "|".join(_DEVICE_NAMES),
}


@lru_cache(maxsize=_NAMES_REMEMBERED)
def bare(name: str) -> str:
    """A name in lower case, without ``EEG``, numbering, padding and a reference like ``-REF``."""
    text = name.strip(" .\t\0'\"").casefold()
    text = re.sub(r"^(eeg|pol)[ _.:-]*(?=\w)", "", text)
    text = re.sub(r"^[0-9]+[ _.:-]+(?=[a-z]+[0-9z]+h?$)|(?<=[0-9z]) *\(\w+\)$", "", text)
    return re.sub(rf"(?<=[\w.]) *[-_:] *({_REFERENCES})$", "", text).strip(" .") or text


@lru_cache(maxsize=_NAMES_REMEMBERED)
def pair(name: str) -> tuple[str, str] | None:
    """The two electrodes of a name such as ``Fp1-F7``."""
    parts = [part.strip(" .") for part in re.split("[-:/_]", bare(name))]
    if len(parts) == 3 and parts[2].isdecimal():  # a repeated name, numbered by a converter
        parts.pop()
    if len(parts) == 2 and all(map(_ELECTRODE.fullmatch, parts)):
        return parts[0], parts[1]
    return None


def electrodes_of(names: Sequence[str]) -> list[str | None]:
    """The electrode of each name, in a form for comparing; ``None`` for a bipolar channel.

    ``C3-M2`` is the electrode C3, and so is ``C3-Cz`` when most channels are measured against Cz.
    """
    pairs = [pair(name) for name in names]
    seconds = [both[1] for both in pairs if both]
    common = {name for name in set(seconds) if seconds.count(name) > max(1, len(names) / 2)}
    keys: list[str | None] = []
    for name, both in zip(names, pairs, strict=True):
        if both is None:
            keys.append(re.sub(r"^e? ?0*([0-9]+)$", r"e\1", bare(name)))
            continue
        first, second = both
        is_against_ear = second in _EARS and first not in _EARS
        is_against_itself = _OLD_NAMES.get(first, first) == _OLD_NAMES.get(second, second)
        if second in common or is_against_ear or is_against_itself:
            keys.append(first)
        else:
            keys.append(None)
    present = set(keys)
    renamed = {old: new for old, new in _OLD_NAMES.items() if new not in present}
    return [key and renamed.get(key, key) for key in keys]


@lru_cache(maxsize=_NAMES_REMEMBERED)
def reference_in(name: str) -> str:
    """The reference that a name such as ``F3-A1`` or ``F3-LE`` states, or ``""``."""
    if both := pair(name):
        first, second = map(reference_spelled, both)
        if first == second:
            return ""
        return second
    if joined := _WITH_AN_EAR.fullmatch(bare(name)):
        return reference_spelled(joined["ear"])
    ending = rf"(?<=[\w.]) *(?:[-_:] *({_REFERENCES})|\(({_REFERENCES}|[am][12]|cz)\))$"
    found = re.search(ending, name.strip(" .\t\0'\"").casefold())
    if found is None or not is_electrode(name):
        return ""
    return reference_spelled(found[1] or found[2])


def reference_spelled(text: str) -> str:
    """One spelling for a reference; ``""`` for words such as ``REF``, which name none."""
    key = text.strip().casefold()
    key = _OLD_NAMES.get(key, key)
    if key in _SAME_REFERENCE:
        return _SAME_REFERENCE[key]
    if re.fullmatch(r"[am]1[ +,&]*[am]2|a12|aa", key):
        return "A1+A2"
    return re.sub(r"Z\b", "z", key.upper()).replace("FP", "Fp")


def may_be_reference(name: str) -> bool:
    """Whether this names a usual site for a reference, other than by the 10-05 system."""
    return bool(_REFERENCE_SITES.fullmatch(bare(name)))


def is_electrode(name: str) -> bool:
    """Whether this looks like a name of the 10-05 system."""
    return bool(_ELECTRODE.fullmatch(bare(name)) or pair(name))


@lru_cache(maxsize=_NAMES_REMEMBERED)
def type_from_name(name: str) -> str:
    """The type that a name reveals, and otherwise ``eeg``."""
    text = bare(name)
    for kind, rule in _TYPE_BY_NAME.items():
        if re.fullmatch(rule, text):
            return kind
    return "eeg"


def setting_for(settings: Mapping[str, str], *names: str) -> str | None:
    """The key of ``settings`` that means a channel with one of these names."""
    for spelling in (str, str.casefold, bare):
        spelled = {spelling(name) for name in names}
        for key in settings:
            if spelling(key) in spelled:
                return key
    return None


def made_unique(names: Sequence[str]) -> list[str]:
    """Number repeated names: ``A``, ``A`` become ``A#1``, ``A#2``."""
    unique: list[str] = []
    taken = set(names)
    for name in names:
        if names.count(name) > 1:
            number = 1
            while f"{name}#{number}" in taken:
                number += 1
            name = f"{name}#{number}"
            taken.add(name)
        unique.append(name)
    return unique
