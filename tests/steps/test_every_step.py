"""What holds for every built-in step."""

import inspect

import pytest

from cohort.parameters import Parameters
from cohort.starting.step_manual import explain
from cohort.steps.framework.registry import built_in_steps

# These only read, or only fill the table of quality measures.
WITHOUT_METHOD = {"read", "quality", "decomposition", "erp_snr"}


@pytest.mark.parametrize("name", built_in_steps())
def test_a_step_explains_itself_and_its_parameters(name):
    step = built_in_steps()[name]
    assert inspect.getdoc(step.function)
    assert step.model.model_config["frozen"]
    assert name in WITHOUT_METHOD or step.model.sentence is not Parameters.sentence
    for key, field in step.model.model_fields.items():
        assert field.description, key
        assert f"\n{key} = " in explain(name)
