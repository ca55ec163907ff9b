"""Decide which independent components are artifacts."""

import hashlib
from itertools import compress
from typing import Annotated, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field, model_validator

from cohort import schema
from cohort.citations import Citation, Library
from cohort.errors import DataError, listed
from cohort.methods.components.iclabel import CLASSES, LOWEST_SFREQ, SHORTEST
from cohort.parameters import File, Outline
from cohort.steps.components.activations import AppliesIca, decomposed_data
from cohort.steps.components.classifiers import adjust_flags, iclabel_probability, mara_probability
from cohort.steps.components.ica_samples import samples_for_ica
from cohort.steps.framework.definition import Cost, step
from cohort.steps.framework.needs import need_component, need_eeg, need_positions

_LI_2022 = Citation(
    "10.21105/joss.04484",
    author="Li, A.; Feitelberg, J.; Saini, A. P.; Höchenberger, R.; Scheltienne, M.",
    year=2022,
    title="MNE-ICALabel: automatically annotating ICA components with ICLabel in Python",
    journal="Journal of Open Source Software",
    volume="7",
    number="76",
    pages="4484",
)
_PION_TONACHINI_2019 = Citation(
    "10.1016/j.neuroimage.2019.05.026",
    author="Pion-Tonachini, L.; Kreutz-Delgado, K.; Makeig, S.",
    year=2019,
    title="ICLabel: an automated electroencephalographic independent component classifier, "
    "dataset, and website",
    journal="NeuroImage",
    volume="198",
    pages="181-197",
)
_MOGNON_2011 = Citation(
    "10.1111/j.1469-8986.2010.01061.x",
    author="Mognon, A.; Jovicich, J.; Bruzzone, L.; Buiatti, M.",
    year=2011,
    title="ADJUST: an automatic EEG artifact detector based on the joint use of spatial and"
    " temporal features",
    journal="Psychophysiology",
    volume="48",
    number="2",
    pages="229-240",
)
_WINKLER_2011 = Citation(
    "10.1186/1744-9081-7-30",
    author="Winkler, I.; Haufe, S.; Tangermann, M.",
    year=2011,
    title="Automatic classification of artifactual ICA-components for artifact removal in "
    "EEG signals",
    journal="Behavioral and Brain Functions",
    volume="7",
    pages="30",
)


Numbers = tuple[Annotated[int, Field(ge=0)], ...]
ClassName = Literal["brain", "muscle", "eye", "heart", "line_noise", "channel_noise", "other"]
Classifier = Literal["iclabel", "adjust", "mara"]
_TITLES = {"iclabel": "ICLabel", "adjust": "ADJUST", "mara": "MARA"}
_PAPERS = {"adjust": "Mognon et al., 2011", "mara": "Winkler et al., 2011"}
_DOIS = {
    "iclabel": _PION_TONACHINI_2019,
    "adjust": _MOGNON_2011,
    "mara": _WINKLER_2011,
}
_ARTIFACTS = slice(1, 6)
_SAMPLES_AT_ONCE = 2**15


class Components(AppliesIca):
    classifiers: tuple[Classifier, ...] = Field(("iclabel",), min_length=1)
    """A component goes if any of these flags it. ICLabel's probabilities and labels are stored
    even when it has no say."""
    mara_training: File | None = None
    """For `"mara"`: the file `fv_training_MARA.mat` of the MARA plug-in, which is under the GPL
    and does not come with cohort."""
    rule: Literal["brain_over_artifacts", "most_probable", "summed"] = "brain_over_artifacts"
    """When ICLabel keeps a component. EPOS: brain is more probable than each artifact class. Or its
    top class is one of `classes`. Or their summed probability reaches `threshold`."""
    classes: tuple[ClassName, ...] = Field(("brain", "other"), min_length=1)
    """The classes to keep, for the rules `"most_probable"` and `"summed"`."""
    threshold: float = Field(0.5, gt=0, le=1)
    """The least summed probability, for the rule `"summed"`."""
    reject: Numbers = ()
    """Components, counted from 0, that go whatever the rule says. Usually set under
    `[overrides]`."""
    retain: Numbers = ()
    """Components that stay whatever the rule says."""
    decomposition: str | None = None
    """The attribute `decomposition` of the result that you reviewed. If it is given, the recording
    fails when its ICA changes, rather than have `reject` and `retain` hit other components."""

    @model_validator(mode="after")
    def _consistent(self) -> "Components":
        if both := set(self.reject) & set(self.retain):
            raise ValueError(f"{listed(sorted(both))} cannot be in both `reject` and `retain`.")
        for key, rules in (("classes", ("most_probable", "summed")), ("threshold", ("summed",))):
            if (
                getattr(self, key) != type(self).model_fields[key].default
                and self.rule not in rules
            ):
                raise ValueError(f"`{key}` has no effect unless `rule` is {' or '.join(rules)}.")
        if "iclabel" not in self.classifiers and self.rule != "brain_over_artifacts":
            raise ValueError('`rule` has no effect unless `classifiers` holds "iclabel".')
        if "mara" in self.classifiers and self.mara_training is None:
            raise ValueError(
                'the classifier "mara" needs `mara_training`, the path of the file '
                "fv_training_MARA.mat from the MARA plug-in for EEGLAB."
            )
        if "mara" not in self.classifiers and self.mara_training is not None:
            raise ValueError('`mara_training` has no effect unless `classifiers` holds "mara".')
        return self

    def check(self, outline: Outline) -> Outline:
        need_eeg(outline, 4, _TITLES[self.classifiers[0]])
        need_positions(outline, _TITLES[self.classifiers[0]])
        need_component(outline, max((*self.reject, *self.retain), default=None))
        if self.mara_training is not None:
            from cohort.io.mara_training import read_mara_training
            from cohort.methods.components import mara

            mara.check_length(outline.duration, outline.sfreq)
            mara.shared_channels(outline.named(), None, read_mara_training(self.mara_training))
        if "iclabel" not in self.classifiers:
            return outline
        if round(outline.sfreq) < LOWEST_SFREQ:
            raise DataError(
                f"ICLabel needs a sampling rate of at least {LOWEST_SFREQ} Hz, and it is "
                f"{outline.sfreq:g} Hz. Choose other `classifiers`, or leave the step out with "
                "skip = true."
            )
        if outline.duration <= SHORTEST:
            raise DataError(f"ICLabel needs over {SHORTEST:g} s, not {outline.duration:.1f} s.")
        return outline

    def rejected(self, probability: NDArray[np.floating]) -> NDArray[np.bool_]:
        kept = [CLASSES.index(name) for name in set(self.classes)]
        if self.rule == "most_probable":
            return ~np.isin(probability.argmax(axis=1), kept)
        if self.rule == "summed":
            return probability[:, sorted(kept)].sum(axis=1) < self.threshold
        return probability[:, 0] <= probability[:, _ARTIFACTS].max(axis=1)

    def sentence(self) -> str:
        classes = " or ".join(name.replace("_", " ") for name in self.classes)
        rest = [name.replace("_", " ") for name in CLASSES if name not in self.classes]
        shorter = f"not {' or '.join(rest)}" if 0 < len(rest) < len(self.classes) else classes
        condition = {
            "brain_over_artifacts": "brain was more probable than each artifact class",
            "most_probable": f"their most probable class was {shorter}",
            "summed": f"the summed probability of {classes} was at least {self.threshold:g}",
        }[self.rule]
        others = [f"{_TITLES[key]} ({_PAPERS[key]})" for key in _PAPERS if key in self.classifiers]
        unflagged = f"they were not flagged by {' or '.join(others)}"
        if "iclabel" not in self.classifiers:
            return f"Components were kept if {unflagged}."
        also = f", and if {unflagged}" if others else ""
        return (
            "Components were classified with ICLabel (Pion-Tonachini et al., 2019) and kept if "
            f"{condition}{also}."
        )

    def cited(self) -> tuple[Citation, ...]:
        return tuple(_DOIS[name] for name in self.classifiers)


@step(
    measures=True,
    cost=Cost(memory=2.5, seconds=0.5),
    libraries=(Library("mne-icalabel", "MNE-ICALabel", _LI_2022),),
    foreseen=True,
)
def components(
    signal: xr.Dataset, ica: xr.Dataset, params: Components, segments: xr.Dataset | None = None
) -> xr.Dataset:
    """Classify the components with ICLabel, ADJUST or MARA, and mark those to remove."""
    decomposition = _reviewed_decomposition(ica, params)
    data = decomposed_data(signal, ica)[:, samples_for_ica(signal, segments)]
    mixing, unmixing = ica["mixing"].values, ica["unmixing"].values
    sfreq = signal.attrs["sfreq"]
    probability = np.full((len(unmixing), len(CLASSES)), np.nan)
    labels, flags, scores = [""] * len(unmixing), {}, {}
    describable = round(sfreq) >= LOWEST_SFREQ and data.shape[1] > SHORTEST * sfreq
    if "iclabel" in params.classifiers or describable:
        probability = iclabel_probability(data, sfreq, ica)
        labels = [CLASSES[best] for best in probability.argmax(axis=1)]
    if "iclabel" in params.classifiers:
        flags["ICLabel"] = params.rejected(probability)
    if "adjust" in params.classifiers:
        found = adjust_flags(signal, ica, segments)
        flags |= {f"ADJUST {artifact}": flagged for artifact, flagged in found.items()}
    if params.mara_training is not None:
        artifact = mara_probability(data, sfreq, ica, params.mara_training)
        flags["MARA"] = artifact > 0.5
        scores["mara_probability"] = schema.variable("component", artifact)
    rejected, reasons = _verdicts(flags, params)
    result = xr.Dataset(
        {
            "probability": schema.variable(("component", "class"), probability),
            "label": schema.labels("component", labels),
            "rejected": schema.variable("component", rejected),
            "reason": schema.labels("component", reasons),
            **scores,
        },
        coords={"component": ica["component"].variable, "class": schema.labels("class", CLASSES)},
        attrs={"decomposition": decomposition},
    )
    variance_kept = _variance_kept(data, mixing[:, ~rejected] @ unmixing[~rejected])
    return _with_measures(result, variance_kept)


def _verdicts(
    flags: dict[str, NDArray[np.bool_]], params: Components
) -> tuple[NDArray[np.bool_], list[str]]:
    """Which components go, and why."""
    table = np.column_stack(list(flags.values()))
    rejected = np.count_nonzero(table, axis=1) > 0
    reasons = [", ".join(compress(flags, row)) for row in table]
    for component in params.reject:
        rejected[component], reasons[component] = True, "marked in the job file"
    for component in params.retain:
        rejected[component], reasons[component] = False, "kept in the job file"
    return rejected, reasons


def _reviewed_decomposition(ica: xr.Dataset, params: Components) -> str:
    decomposition = hashlib.sha256(ica["unmixing"].values.tobytes()).hexdigest()[:8]
    if params.decomposition not in (None, decomposition):
        raise DataError(
            f"the ICA has changed since it was reviewed (it is {decomposition!r} now, not "
            f"{params.decomposition!r}). Review `reject` and `retain` again."
        )
    n_components = ica.sizes["component"]
    if absent := [i for i in (*params.reject, *params.retain) if i >= n_components]:
        raise DataError(
            f"there is no component {absent[0]}; they run from 0 to {n_components - 1}."
        )
    return decomposition


def _variance_kept(data: NDArray[np.floating], projection: NDArray[np.floating]) -> float:
    mean, scatter = data.mean(axis=1, keepdims=True, dtype=float), np.zeros_like(projection)
    for start in range(0, data.shape[1], _SAMPLES_AT_ONCE):
        block = data[:, start : start + _SAMPLES_AT_ONCE] - mean
        scatter += block @ block.T
    removed = np.eye(len(data)) - projection
    return float(100 * (1 - np.trace(removed @ scatter @ removed.T) / np.trace(scatter)))


def _with_measures(result: xr.Dataset, variance_kept: float) -> xr.Dataset:
    rejected = result["rejected"].values
    pooled = result["probability"].values[~rejected, _ARTIFACTS]
    median, mean = (np.median(pooled), pooled.mean()) if pooled.size else (np.nan, np.nan)
    for measure in (
        ("n_components", len(rejected), "Components", "1"),
        ("components_rejected_percent", 100 * rejected.mean(), "Components rejected", "%"),
        ("variance_kept_percent", variance_kept, "Variance kept", "%"),
        (
            "median_artifact_probability",
            median,
            "Median artifact probability of kept components",
            "1",
        ),
        ("mean_artifact_probability", mean, "Mean artifact probability of kept components", "1"),
    ):
        result = schema.with_measure(result, *measure)
    labels = result["label"].values
    for name in CLASSES:
        count = (labels == name).sum() if all(labels) else np.nan
        long_name = f"Components labelled {name.replace('_', ' ')}"
        result = schema.with_measure(result, f"n_{name}_components", count, long_name)
    return result
