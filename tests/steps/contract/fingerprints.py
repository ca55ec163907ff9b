"""A few numbers for each variable of each example, held beside the step's version.

Stored results are reused as long as a step's version stays, so other values need another version.
After raising one, or adding a step, run `python -m tests.steps.contract.fingerprints`.
"""

import json
import re
import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np
import pytest

from tests.steps.contract import planted
from tests.steps.contract.bench import Bench
from tests.steps.contract.examples import EXAMPLES, READER, inputs_of
from tests.support import client_in_process

FILE = Path(__file__).with_name("fingerprints.json")
UPDATE = "python -m tests.steps.contract.fingerprints"
TOLERANCE = 1e-4
"""Relative. Other BLAS kernels move these numbers by a hundredth of that at most."""


def summary(values):
    """Numbers that neither the order of the values nor their signs change."""
    values = np.ravel(values)
    if values.dtype.kind in "OU":
        return [values.size, _checksum(sorted(map(str, values)))]
    sizes = np.abs(values[np.isfinite(values)]).astype(float)
    if not sizes.size:
        return [values.size, 0]
    moments = [sizes.mean(), np.sqrt(np.mean(sizes**2)), sizes.max()]
    return [values.size, sizes.size, *(float(f"{moment:.7g}") for moment in moments)]


def _checksum(value):
    return f"{zlib.crc32(json.dumps(value, sort_keys=True).encode()):08x}"


def _upstream(example):
    """The examples whose values reach this one, other than planted ones."""
    found = [EXAMPLES[READER]] if example.step.takes("measures") else []
    for source in inputs_of(example).values():
        if not source.is_planted:
            found += [*_upstream(source), source]
    return found


def _basis(example):
    """All besides its own code that decides an example's values."""
    upstream = _upstream(example)
    settings = [[each.parameters, each.named_inputs] for each in [*upstream, example]]
    basis = {"planted": planted.VERSION, "examples": _checksum(settings)}
    return basis | {each.use: each.step.version for each in upstream}


def entry_of(trial):
    values = {}
    inputs = trial.inputs().values()
    for name, variable in trial.stored.variables.items():
        is_handed_on = any(name in each and variable.equals(each[name].variable) for each in inputs)
        if name in trial.example.numberings:
            _, group_sizes = np.unique(variable.values, return_counts=True)
            values[name] = summary(group_sizes)
        elif name in trial.stored.data_vars or not is_handed_on:
            values[name] = summary(variable.values)
    for name, measure in trial.stored.attrs.get("measures", {}).items():
        values[f"measure {name}"] = summary(np.array(measure["value"], dtype=float))
    return {
        "version": trial.step.version,
        "basis": _basis(trial.example),
        "values": dict(sorted(values.items())),
    }


def _moved(entry, held):
    """The variables whose numbers differ. Counts and checksums must be equal."""
    moved = []
    for name in sorted({*entry["values"], *held["values"]}):
        new, old = entry["values"].get(name, []), held["values"].get(name, [])
        if new[:2] != old[:2] or new[2:] != pytest.approx(old[2:], rel=TOLERANCE, abs=0):
            moved.append(f"{name}: {old} became {new}")
    return moved


def _has_same_origin(entry, held):
    return held is not None and all(entry[key] == held[key] for key in ("version", "basis"))


def assert_matches(entry, held):
    assert held is not None, f"the step has no fingerprint yet. Run `{UPDATE}`."
    assert _has_same_origin(entry, held), (
        f"its version, its example or what it reads has changed. Run `{UPDATE}`."
    )
    moved = "\n".join(_moved(entry, held))
    assert not moved, (
        f"the values have changed and the version has not, so stores would keep the old ones.\n"
        f"{moved}\nIf that is meant, raise `version` in the step's @step and run `{UPDATE}`. If "
        "the simulation has changed, raise VERSION in planted.py instead."
    )


def updated(held, entries):
    """What to hold from now on, and the names whose values moved under the same version."""
    kept, refused = {}, []
    for name, entry in entries.items():
        if not _has_same_origin(entry, held.get(name)):
            kept[name] = entry
            continue
        kept[name] = held[name]
        if _moved(entry, held[name]):
            refused.append(name)
    return kept, refused


def load():
    return json.loads(FILE.read_text(encoding="utf-8"))


def _save(entries):
    text = json.dumps(entries, indent=1)
    # One line for each variable, so that a change is easy to read.
    text = re.sub(r"\[\n[^][]*\]", lambda found: json.dumps(json.loads(found[0])), text)
    FILE.write_text(text + "\n", encoding="utf-8")


def main():
    with tempfile.TemporaryDirectory() as folder, client_in_process() as client:
        bench = Bench(folder, client)
        entries = {name: entry_of(bench.trial(example)) for name, example in EXAMPLES.items()}
    held = load()
    kept, refused = updated(held, entries)
    _save(kept)
    for name in sorted({*held, *kept}):
        if name not in kept:
            print(f"{name}: no such step or example any more; removed")
        elif name in refused:
            print(f"{name}: REFUSED. Its values have changed, so raise its version first.")
        elif kept[name] != held.get(name):
            print(f"{name}: written")
    return 1 if refused else 0


if __name__ == "__main__":
    sys.exit(main())
