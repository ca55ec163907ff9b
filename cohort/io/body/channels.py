"""What each channel of a stream measures, told from its label, type and unit."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from cohort.io.body.settings import Body
from cohort.io.run import volts_per
from cohort.schema import find_channels

POSITION, QUATERNION, ANGLE = "position", "quaternion", "angle"

_QUANTITIES = {
    "position|pos|translation|location|loc": POSITION,
    "quaternion|quat|orientation|ornt|ori|rotation|rot|euler|eul|angle|q": ANGLE,
    "angular_?acceleration|angaccel": "angular_acceleration",
    "angular_?velocity|gyroscope|gyro|gyr": "angular_velocity",
    "accelerometer|acceleration|accel|acc": "acceleration",
    "velocity|vel": "velocity",
    "magnetometer|magn|mag": "magnetic_field",
}
_AXIS = r"(?P<axis>yaw|heading|pitch|roll|[xyzwabcdhpr])"
_QUANTITY = "(?P<quantity>" + "|".join(_QUANTITIES) + ")"
_NAMED = re.compile(rf"(?:(?P<body>.+?)_)??(?:{_QUANTITY}_?)?(?:quat_)?{_AXIS}", re.IGNORECASE)
_WORD_BREAK = re.compile(r"[\W_]|(?<=[a-z0-9])(?=[A-Z])")
# XDF's convention is the quaternion A + Bi + Cj + Dk.
_AXES = {"a": "w", "b": "x", "c": "y", "d": "z", "h": "z", "p": "y", "r": "x"}
_AXES |= {"yaw": "z", "heading": "z", "pitch": "y", "roll": "x"}
_MOTION_STREAM = re.compile(r"mocap|motion|position|rigid|track|pose", re.IGNORECASE)
_EYE_STREAM = re.compile(r"gaze|eye|pupil", re.IGNORECASE)
_PUPIL = re.compile(r"diam|radius|area|dilation|pupil(?!.*(pos|cent|valid|conf|[xy]$))")
_GAZE = re.compile(r"gaze|screen|direction|norm_pos|(^|_)[xy](_|$)")
_PHYSIOLOGY = {
    "ecg|ekg|cardiac": "ecg",
    "emg": "emg",
    "eog": "eog",
    "eda|gsr": "gsr",
    "resp": "resp",
}

_DEGREE = np.pi / 180
_SI = {
    "m|meters?|metres?": ("m", 1.0),
    "cm|centimet(er|re)s?": ("m", 1e-2),
    "mm|millimet(er|re)s?": ("m", 1e-3),
    "rad|radians?": ("rad", 1.0),
    "deg|degrees?|°": ("rad", _DEGREE),
    "dps|deg/s|°/s": ("rad/s", _DEGREE),
    "g": ("m/s^2", 9.80665),
}


def to_si(unit: str) -> tuple[str, float]:
    """The SI unit and the factor that leads to it; an unknown unit stays."""
    if volts := volts_per(unit):
        return "V", volts
    spelled = unit.casefold()
    for names, si in _SI.items():
        if re.fullmatch(names, spelled):
            return si
    if spelled in ("n/a", "none", "unknown"):
        return "", 1.0
    return unit, 1.0


def classify(
    described: pd.DataFrame, stream: str, kind: str, bodies: Mapping[str, Body]
) -> pd.DataFrame:
    """Add MNE's ``type``, and the ``body``, ``quantity`` and ``axis`` of motion channels.

    ``described`` has the file's ``label``, ``type``, ``unit`` and ``body``; ``stream`` and
    ``kind`` are the stream's name and type.
    """
    rows = []
    is_motion_stream = bool(_MOTION_STREAM.search(kind))
    columns = described[["label", "type", "unit", "body"]]
    for label, stated, unit, body in columns.itertuples(index=False):
        # A force or a joint angle may be labelled `knee_x` too.
        may_be_position = to_si(unit)[0] in ("m", "") and stated not in ("JNTANG", "MISC")
        words = _WORD_BREAK.sub("_", f"{stated}_{label}").casefold()
        if _EYE_STREAM.search(kind) or re.search("gaze|pupil", words):
            rows.append((_eye_type(words), "", "", ""))
        elif motion := _motion(label, stated, may_be_position and is_motion_stream):
            labelled_body, quantity, axis = motion
            rows.append(("misc", body or labelled_body or stream, quantity, axis))
        else:
            rows.append((_physiological_type(words, kind), "", "", ""))
    table = pd.DataFrame(rows, columns=["type", "body", "quantity", "axis"], dtype=object)
    # Only a quaternion has a fourth axis.
    for body in table["body"][table["axis"] == "w"]:
        table.loc[(table["body"] == body) & (table["quantity"] == ANGLE), "quantity"] = QUATERNION

    labels = list(described["label"])
    for name, channels in bodies.items():
        table.loc[table["body"] == name, ["body", "quantity", "axis"]] = ""
        given = {
            POSITION: channels.position,
            QUATERNION: channels.quaternion,
            ANGLE: channels.angles,
        }
        for quantity, names in given.items():
            found = find_channels(labels, names or (), "bodies")
            for row, axis in zip(found, "xyzw", strict=False):
                table.loc[row] = ["misc", name, quantity, axis]
    return table.assign(unit=described["unit"].to_numpy()).set_axis(_distinct(labels))


def _eye_type(words: str) -> str:
    if re.search("valid|conf", words):
        return "misc"
    if _PUPIL.search(words):
        return "pupil"
    if _GAZE.search(words):
        return "eyegaze"
    return "misc"


def _physiological_type(words: str, stream_type: str) -> str:
    for text in (words, stream_type.casefold()):
        for names, kind in _PHYSIOLOGY.items():
            if re.search(names, text):
                return kind
    return "misc"


def _motion(label: str, stated: str, else_position: bool) -> tuple[str, str, str] | None:
    """Body, quantity and axis, from a label like ``HeadPosX`` and a type like ``PositionX``."""
    spaced = _WORD_BREAK.sub("_", label)
    by_label = _NAMED.fullmatch(spaced)
    by_type = _NAMED.fullmatch(_WORD_BREAK.sub("_", stated))
    found = by_label
    if by_type and by_type["quantity"]:
        found = by_type
    if found is None:
        return None
    axis = found["axis"].casefold()
    if found["quantity"]:
        quantity = _quantity_named(found["quantity"])
    elif len(axis) > 1:  # yaw, heading, pitch or roll
        quantity = ANGLE
    else:
        quantity = _quantity_named(stated)
    if not quantity and else_position and axis in "xyz":
        quantity = POSITION
    if not quantity or (quantity != ANGLE and axis not in "xyz"):
        return None
    body = ""
    if by_label and by_label["body"]:
        body = _as_written(by_label["body"], label)
    return body, quantity, _AXES.get(axis, axis)


def _quantity_named(word: str) -> str:
    for names, quantity in _QUANTITIES.items():
        if re.fullmatch(names, word, re.IGNORECASE):
            return quantity
    return ""


def _as_written(spaced: str, label: str) -> str:
    """The start of a label that has as many letters and digits as ``spaced``."""
    n_letters = len(spaced.replace("_", ""))
    start = re.match(rf"(?:[\W_]*[^\W_]){{{n_letters}}}", label)
    if start is None:
        return ""
    return start[0]


def _distinct(labels: list[str]) -> list[str]:
    distinct = []
    for row, label in enumerate(labels):
        if labels.count(label) > 1:
            number = labels[: row + 1].count(label)
            distinct.append(f"{label}_{number}")
        else:
            distinct.append(label)
    return distinct


def groups(channels: pd.DataFrame, quantity: str) -> dict[str, list[int]]:
    """The rows of each body that has all axes of a quantity, in the order x, y, z (and w)."""
    axes = ["x", "y", "z"]
    if quantity == QUATERNION:
        axes.append("w")
    table = channels.reset_index(drop=True)
    found = {}
    for body, rows in table[table["quantity"] == quantity].groupby("body", sort=False):
        if sorted(rows["axis"]) == sorted(axes):
            found[str(body)] = [int(rows.index[rows["axis"] == axis][0]) for axis in axes]
    return found
