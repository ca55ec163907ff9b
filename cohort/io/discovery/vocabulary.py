"""What the usual words in the names of folders and files stand for."""

import re
from collections.abc import Collection

GROUP = r"groups?|grp|gruppe|cohort|diagnosis|dx|population|arm|sex|gender|age|class"
SITE = r"sites?|cent(er|re)|lab|hospital|clinic|school|country|city"

_PEOPLE = (
    r"patients?|healthy|(fe)?males?|men|women|children|adults?|young(er)?|older|elderly"
    r"|(group|grp|site|cent(er|re)|lab|cohort|hospital|clinic)[-_ ]?([0-9]+|[a-z])"
)
# Each of these could be a condition too, so it takes two to speak of groups.
_PEOPLE_OR_NOT = (
    r"controls?|ctrl|ctl|con|hc|cn|td|pat|cases?|old|experimental|pd|ad|mci|ftd|adhd|asd|mdd|sz"
    r"|scz|ocd|ptsd|als|tbi|schizophrenia|depress(ed|ion)|autism|parkinsons?|epilepsy|stroke"
)
_WITHIN_PERSON = (
    r"rest(ing)?|task|oddball|eo|ec|(eyes[-_ ]?)?(open|closed)|go|nogo|gonogo|n?back|flanker|stroop"
    r"|mmn|p300|n170|n400|erp|ssvep|assr|motor|visual|auditory|sleep|wake|baseline|pre|post"
    r"|before|after|follow[-_ ]?up|sham|active|placebo|drug|raw|clean(ed)?"
)


def names_people(word: str) -> bool:
    """Whether this is beyond doubt a group or a site, such as ``patients`` or ``site2``."""
    return bool(re.fullmatch(_PEOPLE, word.lower()))


def are_groups(values: Collection[str]) -> bool:
    """Whether a field with these values parts the people, as ``HC`` and ``PD`` do."""
    words = {value.lower() for value in values}
    likely = [word for word in words if re.fullmatch(_PEOPLE_OR_NOT, word)]
    return any(map(names_people, words)) or len(likely) > 1


def are_occasions(values: Collection[str]) -> bool:
    """Whether most of these are tasks or visits, such as ``rest`` or ``post``."""
    known = [value for value in values if re.fullmatch(rf"({_WITHIN_PERSON})[0-9]*", value.lower())]
    return len(known) >= len(values) / 2


def is_group_field(name: str, values: Collection[str]) -> bool:
    """Whether a field's name or its values say that no person has two of its values."""
    is_named_so = re.fullmatch(rf"(\w+_)?({GROUP}|{SITE})(_?(id|name|[0-9]+))?", name.lower())
    return bool(is_named_so) or are_groups(values)
