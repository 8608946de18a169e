import pytest
from lab import built


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with built(tmp_path_factory.mktemp("lab")) as hosts:
        yield hosts
