"""What a run has done so far. It outlives a driver that hands over to another."""

import time
from dataclasses import dataclass, field


@dataclass
class History:
    started: float = field(default_factory=time.time)
    computed: dict[str, int] = field(default_factory=dict)
    """Results by step."""
    seconds: dict[str, float] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    """Messages by key. These are not tried again within the run."""
    attempts: dict[str, float] = field(default_factory=dict)
    """By key, the attempts that an unfinished task has used up."""
