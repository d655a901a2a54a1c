import pytest

from tests.support.broker import WITH_PROBES


@pytest.fixture(scope="module", autouse=True)
def probes_are_importable():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", WITH_PROBES)
        yield
