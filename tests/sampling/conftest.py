import pytest

from studies.harness.containers import Containers
from tests.sampling.counting import Basic


@pytest.fixture
def containers(tmp_path):
    with Containers(tmp_path) as opened:
        opened.basic = Basic
        yield opened
