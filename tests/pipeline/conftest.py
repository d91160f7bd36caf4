import pytest

from tests.pipeline.events import make_events


@pytest.fixture(scope="session")
def events():
    return make_events()
