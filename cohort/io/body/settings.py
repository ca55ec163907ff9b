"""What a user can say about a stream when its file does not, in a job or a conversion."""

from typing import Literal

from pydantic import Field, JsonValue, model_validator

from cohort.io.settings import ReadOptions
from cohort.parameters import Parameters, Table

Metadata = dict[str, JsonValue]


class Body(Table):
    """The channels of one tracked body or marker."""

    position: tuple[str, str, str] | None = None
    """Its x, y and z channels."""
    quaternion: tuple[str, str, str, str] | None = None
    """Its orientation's x, y, z and w channels, in this order."""
    angles: tuple[str, str, str] | None = None
    """Its Euler angles about x, y and z."""

    @model_validator(mode="after")
    def _one_orientation(self) -> "Body":
        if self.quaternion and self.angles:
            raise ValueError("give `quaternion` or `angles`, not both")
        return self


class StreamOptions(Parameters):
    """How the channels of a stream are understood."""

    missing: tuple[float, ...] = ()
    """Values that stand for no value, such as `[-999]`; they become NaN. In a body's position or
    orientation, 0 counts only where all its channels are 0."""
    bodies: dict[str, Body] = Field(default_factory=dict)
    """The channels of each tracked body, if their labels and types do not tell, such as
    `{ head = { position = ["ch1", "ch2", "ch3"], quaternion = ["ch4", "ch5", "ch6", "ch7"] } }`."""
    length_unit: Literal["m", "cm", "mm"] | None = None
    """The unit that positions are really in. By default the file's, or else metres."""
    angle_unit: Literal["rad", "deg"] | None = None
    """The unit that angles are really in. By default the file's, or else degrees if any angle
    exceeds 2π."""


class ConvertedStream(StreamOptions):
    metadata: Metadata = Field(default_factory=dict)
    """Keys for the stream's JSON sidecar, such as `Manufacturer`."""
    skip: bool = False
    """Leave the stream out."""


class ConvertSettings(Table):
    """What XDF files do not say. Every part is optional."""

    dataset: Metadata = Field(default_factory=dict)
    """Keys for `dataset_description.json`."""
    eeg: Metadata = Field(default_factory=dict)
    """Keys for each `_eeg.json`."""
    input: ReadOptions = ReadOptions()
    """How the EEG is read, as in a job file."""
    streams: dict[str, ConvertedStream] = Field(default_factory=dict)
    """Settings of other streams, by name or type."""
