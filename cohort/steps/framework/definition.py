"""What a step is: one function and one frozen model.

The function's argument names say what it needs, and its key covers exactly that.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, get_type_hints

from cohort.errors import JobError
from cohort.parameters import Parameters

SUPPLIED = frozenset(
    {"params", "seed", "conditions", "source", "context", "measures"}
    | {"prepared", "batch", "batches"}
)
"""Arguments that the engine supplies. Any other argument is an earlier step's result."""

RESERVED_KEYS = ("use", "from", "after", "skip", "keep")
"""Keys of a step's table that are not parameters."""

ANY_KIND = "*"
Function = Callable[..., Any]


@dataclass(frozen=True)
class Input:
    """An argument that is another step's result. By default, the nearest earlier one that fits."""

    kinds: tuple[str, ...]
    optional: bool = False
    """Set from the signature: an argument with a default may go without."""
    named_only: bool = False
    """Filled only if the job names a step for it."""
    every: bool = False
    """A list of all results of these kinds in the job."""
    implied: str | None = None
    """The step to add, under its own name, if the job has none that fits."""
    same_as: str | None = None
    """An earlier argument. By default, this one is whatever that argument's step read."""
    when: Callable[[Any], bool] | None = None
    """Given the parameters, whether the input is read at all."""
    if_missing: str | None = None
    """With ``when``: the error for a job whose parameters call for an input that it lacks."""
    otherwise: tuple[str, ...] = ()
    """Further kinds, taken if the job names such a result or has none of ``kinds``."""


@dataclass(frozen=True)
class Cost:
    """Rough needs of one recording, for ``cohort check`` and for sizing a cluster."""

    memory: float = 3.0
    """Peak, in multiples of the signal in float64."""
    seconds: float = 0.1
    """Per million values of the signal."""
    disk: float = 0.0
    """Size of the result, in multiples of the signal in float32."""
    by_params: Callable[[Any], "Cost"] | None = None
    """For a step whose needs hang on its parameters: the cost, given these."""

    def given(self, params: Parameters) -> "Cost":
        return self.by_params(params) if self.by_params else self


@dataclass(frozen=True)
class Batches:
    """Spreads a group step over the workers.

    ``prepare`` runs once and may take the step's inputs. ``run`` takes ``prepared`` and ``batch``
    (its number) and runs ``count(params)`` times. The step's own function then takes ``prepared``
    and ``batches``, the list of their results. All three may take ``params`` and ``seed``.
    """

    prepare: Function
    run: Function
    count: Callable[[Any], int]
    ignores: tuple[str, ...] = ()
    """Parameters that only the step's own function reads: changing them reuses the batches."""


@dataclass(frozen=True)
class Step:
    function: Function
    model: type[Parameters]
    inputs: Mapping[str, Input]
    gives: str
    group: bool = False
    keep: bool = True
    version: int | str = 1
    measures: bool = False
    cost: Cost = field(default_factory=Cost)
    batches: Batches | None = None
    citations: tuple[str, ...] = ()
    selects: bool = False

    @property
    def name(self) -> str:
        return self.function.__name__

    def takes(self, argument: str) -> bool:
        stages = (self.batches.prepare, self.batches.run) if self.batches else ()
        return any(argument in arguments_of(stage) for stage in (self.function, *stages))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)


def arguments_of(function: Function) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


def step(
    function: Function | None = None,
    *,
    reads: Mapping[str, str | tuple[str, ...] | Input] | None = None,
    gives: str | None = None,
    group: bool = False,
    keep: bool = True,
    version: int = 1,
    measures: bool = False,
    cost: Cost | None = None,
    batches: Batches | None = None,
    citations: tuple[str, ...] = (),
    selects: bool = False,
) -> Any:
    """Declare a function as a step.

    Parameters
    ----------
    reads
        The kinds of result that an argument accepts. The default is the kind that the argument
        is named after (``signal``, ``epochs``, ``erp``, ``ica``, ...), or else any.
    gives
        The kind of its result. The default is the function's name.
    group
        Whether it runs once on cohort-wide Datasets, not once per recording.
    keep
        Whether the result is stored. If not, it is made again by each step that reads it.
    version
        Raise it when the values change, so that stored results are not reused.
    measures
        Whether the result carries numbers for ``quality`` (see ``schema.with_measure``).
    citations
        DOIs of the methods it uses.
    selects
        Whether it only leaves out some of the epochs that it reads. If the ERP is made from those
        that stay, so is every other result.
    """

    def declare(function: Function) -> Step:
        arguments = dict(arguments_of(batches.prepare)) if batches else {}
        arguments.update(arguments_of(function))
        inputs = {
            name: _input((reads or {}).get(name, name), argument.default is not argument.empty)
            for name, argument in arguments.items()
            if name not in SUPPLIED
        }
        return Step(
            function=function,
            model=_model(function),
            inputs=inputs,
            gives=gives or function.__name__,
            group=group,
            keep=keep or group or measures,
            version=version,
            measures=measures,
            cost=cost or Cost(),
            batches=batches,
            citations=citations,
            selects=selects,
        )

    return declare if function is None else declare(function)


def _input(declared: str | tuple[str, ...] | Input, optional: bool) -> Input:
    if not isinstance(declared, Input):
        declared = Input((declared,) if isinstance(declared, str) else declared)
    return replace(declared, optional=optional or declared.every)


def _model(function: Function) -> type[Parameters]:
    if "params" not in arguments_of(function):
        return Parameters
    model = get_type_hints(function).get("params")
    if not (isinstance(model, type) and issubclass(model, Parameters)):
        raise JobError(
            f"The step {function.__name__!r} must annotate `params` with a subclass of "
            "cohort.Parameters."
        )
    if taken := [key for key in RESERVED_KEYS if key in model.model_fields]:
        raise JobError(
            f"The step {function.__name__!r} has a parameter {taken[0]!r}, which job files "
            "reserve. Rename it."
        )
    return model
