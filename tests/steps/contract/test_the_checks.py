"""Each check of the contract fails for a step that breaks it."""

import shutil
from copy import deepcopy

import pytest

from cohort.steps.framework.registry import built_in_steps
from tests.steps.contract import broken, checks, fingerprints
from tests.steps.contract.cases import TO_IGNORE, TOO_LITTLE
from tests.steps.contract.examples import TABLES, example_from, examples_of, job_steps

CASES = {case.name: case for case in [*TO_IGNORE, *TOO_LITTLE]}


def example_of(name, **table):
    return example_from(name, f"broken:{name}", getattr(broken, name), table)


@pytest.fixture(scope="module")
def trial_of(bench):
    shutil.copy(broken.__file__, bench.folder)
    return lambda name: bench.trial(example_of(name))


def put_to(trial, case):
    check = checks.ignores if CASES[case] in TO_IGNORE else checks.is_clear_about
    check(trial, CASES[case])


@pytest.mark.parametrize(
    ("name", "check", "message"),
    [
        ("changes_its_input", checks.inputs_are_unchanged, "changed its input `signal`"),
        ("unseeded", checks.values_are_the_same_twice, "another result"),
        ("undescribed", checks.variables_have_units, r"no units on \['level'\]"),
        ("undescribed", checks.variables_have_long_names, r"no long name on \['level'\]"),
        ("undescribed", checks.has_a_sentence, "says nothing of it"),
        ("draws_what_it_lacks", checks.figures_draw, "could not be drawn.*loudness"),
        ("never_draws", checks.figures_draw, r"would lack \['Levels'\]"),
    ],
)
def test_a_broken_clause_is_found(trial_of, name, check, message):
    check(trial_of("sound"))
    trial = trial_of(name)
    with pytest.raises(AssertionError, match=message):
        check(trial)


def test_a_result_that_the_store_changes_is_found(trial_of, tmp_path):
    trial = trial_of("holds_mixed_objects")
    with pytest.raises(AssertionError, match="the store"):
        checks.result_survives_the_store(trial, tmp_path)


@pytest.mark.parametrize(
    ("name", "case", "message"),
    [
        ("pools_all_channels", "bad_channel", "what is marked reaches"),
        ("uses_all_samples", "bad_span", "what is marked reaches"),
        ("uses_all_samples", "gap", "what is marked reaches"),
        ("uses_rejected_segments", "rejected_segment", "what is marked reaches"),
        ("counts_cues", "rejected_trial", "what is marked reaches"),
        ("takes_the_thousandth_sample", "one_second", "IndexError"),
        ("takes_the_third_trial", "one_trial", "IndexError"),
        ("takes_the_second_subject", "one_subject", "IndexError"),
        ("takes_the_second_channel", "one_channel", "IndexError"),
        ("uses_all_samples", "one_second", "no warning and no NaN"),
    ],
)
def test_a_failed_case_is_found(trial_of, name, case, message):
    trial = trial_of(name)
    assert CASES[case].fits(trial.example)
    with pytest.raises(AssertionError, match=message):
        put_to(trial, case)


def test_a_sound_step_meets_its_cases_and_may_claim_no_exemption(trial_of, monkeypatch):
    trial = trial_of("sound")
    for case in ("bad_channel", "bad_span", "gap", "one_second", "one_channel"):
        put_to(trial, case)
    monkeypatch.setitem(trial.example.exempt, "gap", "for no reason")
    with pytest.raises(AssertionError, match=r"Remove exempt\.gap"):
        put_to(trial, "gap")


def test_a_step_without_its_example_is_told_what_to_add():
    with pytest.raises(AssertionError, match=r"\[needs_a_threshold\]\nthreshold = \.\.\."):
        job_steps(example_of("needs_a_threshold"))
    with pytest.raises(AssertionError, match=r'from = \{ weather = "\.\.\." \}'):
        job_steps(example_of("needs_weather"))


def test_the_examples_follow_the_registry():
    steps = {name: step for name, step in built_in_steps().items() if name != "spectrum"}
    found = examples_of(steps | {"sound": broken.sound}, TABLES)
    assert "sound" in found
    assert not {"spectrum", "spectrum_of_a_signal"} & set(found)


@pytest.fixture
def held(trial_of):
    return fingerprints.entry_of(trial_of("sound"))


def scaled(entry, factor):
    changed = deepcopy(entry)
    numbers = changed["values"]["level"]
    numbers[2:] = [factor * number for number in numbers[2:]]
    return changed


def test_rounding_leaves_a_fingerprint_as_it_is(held):
    fingerprints.assert_matches(scaled(held, 1 + 1e-6), held)
    assert fingerprints.updated({"a": held}, {"a": scaled(held, 1 + 1e-6)}) == ({"a": held}, [])


def test_other_values_need_another_version(held, trial_of):
    other = fingerprints.entry_of(trial_of("uses_all_samples"))
    for changed in (other, scaled(held, 1.001)):
        with pytest.raises(AssertionError, match="raise `version`"):
            fingerprints.assert_matches(changed, held)
        assert fingerprints.updated({"a": held}, {"a": changed}) == ({"a": held}, ["a"])

    raised = other | {"version": 2}
    with pytest.raises(AssertionError, match=fingerprints.UPDATE):
        fingerprints.assert_matches(raised, held)
    assert fingerprints.updated({"a": held, "gone": held}, {"a": raised}) == ({"a": raised}, [])
