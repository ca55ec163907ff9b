"""Find from the headers alone which steps cannot run, before any time is spent on the others."""

from collections import defaultdict
from collections.abc import Iterator

from cohort.engine.planning.conditions import condition_findings
from cohort.engine.planning.export_checks import export_errors
from cohort.engine.planning.forecast import Forecast, forecast
from cohort.engine.planning.headers import Inspections
from cohort.engine.planning.ledger import Ledger
from cohort.engine.planning.places import store_errors
from cohort.engine.planning.plan import WHOLE, Node, Plan
from cohort.engine.planning.scope import Scope
from cohort.engine.planning.stand_ins import input_errors
from cohort.engine.reading.job import Job
from cohort.errors import DataError, JobError, listed
from cohort.notes import warning


def survey(plan: Plan, scope: Scope, inspections: Inspections) -> tuple[Ledger, list[str]]:
    """Returns the notes on the study too. Only a whole study can speak against its job."""
    positions = range(len(plan.sources))
    forecasts = [forecast(plan, inspections, i, scope.nodes) for i in positions]
    notes = list(plan.notes)
    if len(scope.positions) == len(positions) and inspections.complete:
        errors, warnings = study_problems(plan, forecasts)
        refuse_if_unfit(plan, errors)
        notes += warnings
    return Ledger(plan, inspections, forecasts), notes


def study_problems(plan: Plan, forecasts: list[Forecast]) -> tuple[list[str], list[str]]:
    """Errors that are the job's and no single recording's, and notes on the study.

    What it finds about one recording is added to that one's forecast.
    """
    errors = [*store_errors(plan.job), *export_errors(plan, forecasts)]
    pairs = zip(plan.sources, forecasts, strict=True)
    by_id = {source.id: found for source, found in pairs if found.outlines}
    readable = list(by_id.values())
    if not readable:
        return errors, []
    errors += [
        f"[steps.{node.spec.name}] cannot run on any recording: {message}"
        for node, message in readable[0].problems.items()
        if all(node in found.problems for found in readable)
    ]
    errors += _group_errors(plan, readable)
    errors += input_errors(plan, [found.outlines for found in forecasts], forecasts[0].wanted)
    notes = _rate_warning([found for found in readable if not found.problems])
    notes += _reference_warning(by_id)
    notes += _too_late(plan.job)
    notes += _averages_as_trials(plan.job, readable)
    notes = [*plan.job.notes, *(warning(text) for text in notes)]
    if not plan.job.finds_events:
        events = {name: found.events for name, found in by_id.items()}
        findings = condition_findings(plan.job.conditions, events, len(by_id) == len(forecasts))
        errors += findings.errors
        notes += findings.notes
        for name, own in findings.by_recording.items():
            by_id[name].compared_notes = own
    return list(dict.fromkeys(errors)), notes


def _group_errors(plan: Plan, forecasts: list[Forecast]) -> Iterator[str]:
    for node in plan.nodes:
        source = next((parent for parent in node.parents if not parent.group), None)
        if not node.group or node.stage != WHOLE or source is None:
            continue
        message = None
        for outline in (found.outlines[source] for found in forecasts if source in found.outlines):
            try:
                node.setting().params.check(outline)
            except DataError as error:
                message = message or f"[steps.{node.spec.name}] cannot run: {error}"
            else:
                break
        else:
            yield from filter(None, [message])


def _too_late(job: Job) -> Iterator[str]:
    """New steps come last, where a filter no longer changes what is analysed."""
    read = {
        source
        for spec in job.steps.values()
        for role, sources in spec.reads.items()
        for source in sources
        if role != "measures"
    }
    analysis = None
    for name, spec in job.steps.items():
        if not analysis and spec.step.gives in ("epochs", "scores") and "signal" in spec.reads:
            analysis = spec
        elif analysis and spec.step.gives == "signal" and name not in read:
            yield (
                f"[steps.{name}] does not change {analysis.name!r}, which comes before it, and no "
                f'step reads it. To apply it first, add after = "{analysis.reads["signal"][0]}".'
            )


def _averages_as_trials(job: Job, forecasts: list[Forecast]) -> list[str]:
    averaged = any(found.as_read and found.as_read.averaged for found in forecasts)
    if not averaged or any(spec.use == "averages" for spec in job.steps.values()):
        return []
    return [
        "The files hold averages, and this job takes each for a single trial. To measure and "
        "test them as they are, leave out the preset and [steps.epochs]: they are then the "
        "result `erp`."
    ]


def _reference_warning(forecasts: dict[str, Forecast]) -> list[str]:
    """Say so if recordings that state different references are measured as they are."""
    users: dict[Node, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for recording, found in forecasts.items():
        for node, outline in found.outlines.items():
            if outline.reference and node.spec.step.gives in (
                "epochs",
                "erp",
                "spectrum",
                "scores",
            ):
                users[node][outline.reference].append(recording)
    for node, by_reference in users.items():
        if len(by_reference) > 1:
            told = "; ".join(f"{name} in {listed(ids, 3)}" for name, ids in by_reference.items())
            return [
                f"The recordings reach [steps.{node.spec.name}] with different references "
                f"({told}), so their values cannot be compared. Give them one with "
                "[steps.reference] before it."
            ]
    return []


def _rate_warning(forecasts: list[Forecast]) -> list[str]:
    """Say so if the recordings differ in rate and no step gives them one."""
    rates: dict[Node, set[float]] = defaultdict(set)
    for found in forecasts:
        for node, outline in found.outlines.items():
            rates[node].add(outline.sfreq)
    fewest = sorted(min(rates.values(), key=lambda own: (len(own), max(own)), default=set()))
    if len(fewest) < 2:
        return []
    return [
        f"The recordings differ in rate ({listed((f'{rate:.10g}' for rate in fewest), 5)} Hz), so "
        "their signals and ERPs cannot be viewed or averaged together. Give them one rate with "
        f"[steps.resample] and sfreq = {fewest[0]:.10g}."
    ]


def refuse_if_unfit(plan: Plan, errors: list[str]) -> None:
    if errors:
        raise JobError(f"{plan.job.file}: " + "\n".join(errors))
