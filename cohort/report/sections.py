"""Which sections a job's pages have, and the results that each is drawn from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from cohort.report.settings import settings_of
from cohort.store.graph import Graph, Variant

_THRESHOLDS = ["component_threshold", "global_threshold", "bursts"]
_RANKING_SETTING = {"share": "share", "number": "n_keep", "outliers": "extra_share"}
_TITLES = {"t_test": "t-test", "anova": "ANOVA"}
_AVERAGED = {
    "erp": "ERPs",
    "band_power": "Band power",
    "difference": "Difference",
    "time_frequency": "Time and frequency",
    "spectrum": "Spectra",
    "amplitude": "Scores",
    "grand_average": "Grand average",
}
_GROUP_STEPS = {
    "cluster_test": ("Cluster test", "statistics.cluster_test"),
    "cluster_components": ("Component clusters", "component_clusters.clusters"),
    "selection_statistics": ("Choice of epochs", "resting.selection"),
    "skipped_correlation": ("Skipped correlation", "resting.correlation"),
}


@dataclass(frozen=True)
class Section:
    title: str
    step: str
    """The step that it is about, and whose parameters its findings override."""
    draw: str
    """``module.function`` within this package."""
    inputs: Mapping[str, str]
    """Steps by argument. Without the first there is no section; the others may be missing."""
    options: Mapping[str, Any] = field(default_factory=dict)
    variant: Variant = field(default_factory=dict)

    def overridden(self, overrides: Mapping[str, Mapping[str, Any]]) -> "Section":
        """With the settings that hold for one recording."""
        if self.step not in overrides or "settings" not in self.options:
            return self
        own = {k: overrides[self.step].get(k, v) for k, v in self.options["settings"].items()}
        return replace(self, options={**self.options, "settings": own})


def recording_sections(graph: Graph) -> list[Section]:
    found = [each for step in graph.steps for each in _of_recording(graph, step)]
    return [each for section in found for each in _by_variant(graph, section)]


def group_sections(graph: Graph) -> list[Section]:
    found = [each for step in graph.steps for each in _of_group(graph, step)]
    overviews_first = sorted(found, key=lambda section: ".overview." not in section.draw)
    return [each for section in overviews_first for each in _by_variant(graph, section)]


def _by_variant(graph: Graph, section: Section) -> Iterator[Section]:
    for variant in graph.variants(list(section.inputs.values()), settings_of(graph.index).variants):
        options = dict(section.options)
        if "settings" in options:
            values = graph.parameters(section.step, variant)
            options["settings"] = {key: values[key] for key in options["settings"] if key in values}
        yield replace(section, variant=variant, options=options)


def _stored(graph: Graph, **inputs: str | list[str] | None) -> dict[str, str]:
    """The inputs that exist; of a list, the last."""
    named = {r: each[-1] if each and isinstance(each, list) else each for r, each in inputs.items()}
    return {r: n for r, n in named.items() if n and isinstance(n, str) and graph.steps[n]["stored"]}


def _of_recording(graph: Graph, step: str) -> Iterator[Section]:
    entry = graph.steps[step]
    if entry["group"] or not entry["stored"]:
        return
    use, kind = entry["use"], entry["kind"]

    def section(title: str, draw: str, inputs: dict[str, str], **options: Any) -> Section:
        return Section(title, step, f"recording.{draw}", inputs, options)

    if use == "read":
        signals = [name for name in graph.stored("signal") if step in list(graph.lineage(name))[1:]]
        inputs = _stored(graph, raw=step, clean="clean" if "clean" in signals else signals)
        yield section("Signal", "signal.before_and_after", inputs)
    elif use == "zapline":
        yield section("Line noise", "zapline.line_noise", {"cleaned": step})
    elif use in ("channel_outliers", "ransac"):
        limit = ["threshold"] if use == "channel_outliers" else []
        yield section("Bad channels", "channels.bad_channels", {"found": step}, settings=limit)
    elif use in ("reject_segments", "rank_segments"):
        mode = graph.table(step).get("mode")
        keys = ["mode", _RANKING_SETTING[mode]] if mode else _THRESHOLDS
        # An override holds for all variants, and each mode refuses the others' settings.
        keys = ["mode"] if f"{step}.mode" in graph.sweep else keys
        yield section("Rejected segments", "decomposition.segments", {"found": step}, settings=keys)
    elif use == "ica" and not graph.readers(step, "ica"):
        yield section("ICA", "decomposition.convergence", {"ica": step})
        for judged in graph.readers(step, "components") or [""]:
            inputs = _stored(graph, ica=step, judged=judged, dipoles=graph.readers(step, "dipoles"))
            yield replace(
                section("Components", "decomposition.components", inputs), step=judged or step
            )
    elif kind == "epochs" and not graph.readers(step, "epochs"):
        inputs = _stored(graph, epochs=step, erp=graph.readers(step, "erp"))
        yield section("Trials", "trials.trials", inputs)
    elif use == "scorepochs":
        yield section("Epoch scores", "trials.scores", {"scored": step})
    elif use == "stream":
        eeg = next(name for name in list(graph.lineage(step))[1:] if graph.steps[name]["stored"])
        yield section("Stream", "streams.synchronisation", {"stream": step, "eeg": eeg}, name=step)
    elif use == "motion":
        yield section("Motion", "streams.motion", {"moved": step})
    elif use == "clean_gaze":
        yield section("Gaze", "streams.gaze", {"stream": step})
    elif kind == "events":
        yield section("Events", "streams.events", {"found": step})
    elif kind == "spatial_filters":
        yield section("Spatial filters", "decomposition.patterns", {"filters": step})


def _of_group(graph: Graph, step: str) -> Iterator[Section]:
    entry = graph.steps[step]
    kind = entry["kind"]
    if not entry["stored"] or _repeats_its_input(graph, step):
        return
    if kind == "bad_channels":
        yield Section("Bad channels", step, "group.overview.bad_channels", {"found": step})
    if kind == "erp":
        yield Section("Trials", step, "group.overview.trials", {"erp": step})
    if kind in _AVERAGED and not graph.table(step).get("per_trial"):
        waves = graph.source(step) if kind == "grand_average" else step
        inputs = _stored(graph, result=step, peak=graph.readers(waves or step, "peak"))
        options = _measured(graph, waves or step)
        yield Section(_AVERAGED[kind], step, "group.averages.averages", inputs, options)
    elif kind in _GROUP_STEPS:
        title, draw = _GROUP_STEPS[kind]
        inputs = {"result": step}
        if kind == "cluster_components":
            inputs |= _stored(graph, described=graph.source(step, "described"))
        yield Section(title, step, f"group.{draw}", inputs)
    elif entry["group"]:
        title = _TITLES.get(kind, kind.replace("_", " ").capitalize())
        yield Section(title, step, "group.statistics.as_table", {"result": step})


def _repeats_its_input(graph: Graph, step: str) -> bool:
    """A plain grand average is what its input's section shows already."""
    if graph.steps[step]["kind"] != "grand_average":
        return False
    is_plain = not any(map(graph.table(step).get, ("by", "select", "average")))
    return is_plain and graph.source(step) in graph.stored(*_AVERAGED)


def _measured(graph: Graph, step: str) -> dict[str, Any]:
    """The channels and the window at which the job measures this kind of wave."""
    is_power = any(
        graph.steps[name]["kind"] in ("band_power", "time_frequency")
        for name in graph.lineage(step)
    )
    amplitudes = map(graph.table, graph.stored("amplitude"))
    tables = [table for table in amplitudes if ("band" in table) == is_power]
    tables += [graph.table(name) for name in graph.readers(step, "peak")]
    groups = [table.get("channels", []) for table in tables]
    lists = [own for g in groups for own in (g.values() if isinstance(g, dict) else [g])]
    fixed = [table["window"] for table in tables if "polarity" not in table and "window" in table]
    reach = [table["around_peak"] for table in tables if "around_peak" in table]
    return {
        "channels": list(dict.fromkeys(name for own in lists for name in own)),
        "window": next(iter(fixed), None),
        "around_peak": next(iter(reach), None),
    }
