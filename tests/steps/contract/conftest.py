import pytest

from tests.steps.contract.bench import Bench


@pytest.fixture(scope="session")
def bench(tmp_path_factory, client):
    return Bench(tmp_path_factory.mktemp("contract"), client)
