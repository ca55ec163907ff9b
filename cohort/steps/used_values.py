"""Where a step worked with a lower value than its settings name, tell the one that was used."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from cohort.steps.framework.step_run import Case, StepRun
from cohort.wording import counted_by_name, number, span

SHORT_PIECES = "the signal came in shorter pieces"
LOW_RATE = "the sampling rate allowed no more"
_RATE_IF_UNKNOWN = 100


class Use(NamedTuple):
    case: Case
    used: float
    tolerance: float = 0.0
    """A value that is lower by no more than this counts as the one asked for."""


def one_sample(case: Case) -> float:
    """The seconds that a length may lose by being rounded to whole samples."""
    return 1.01 / (case.rate or _RATE_IF_UNKNOWN)


@dataclass(frozen=True)
class Limited:
    """A setting that the data can lower."""

    asked: Callable[[Any], float]
    """Its value, given the parameters."""
    unit: str
    what: str
    """Such as "the windows lasted"."""
    why: str

    def sentences(
        self, run: StepRun, uses: Iterable[Use], tell: Callable[[Any, str | None], str]
    ) -> list[str]:
        """The step's sentences with the value that all cases used, or else with the exceptions.

        ``tell`` takes the parameters and that value with its unit, or None for their own value.
        """
        every = list(uses)
        lowered = [use for use in every if use.used < self.asked(use.case.params) - use.tolerance]
        usual = run.sentences(lambda params: tell(params, None))
        if not lowered:
            return usual
        used = f"{span(use.used for use in lowered)} {self.unit}"
        asked = {self.asked(use.case.params) for use in every}
        is_one_value = len({number(use.used) for use in lowered}) == 1

        def tell_used(params: Any) -> str:
            return tell(params, used if self.asked(params) in asked else None)

        if len(lowered) == len(every) and len(asked) == 1 and is_one_value:
            corrected = run.sentences(tell_used)
            if corrected != usual:
                return corrected
        recordings = list(dict.fromkeys(use.case.recording for use in lowered))
        who = counted_by_name(recordings, "recording")
        return [*usual, f"In {who}, {self.what} {used}, because {self.why}."]
