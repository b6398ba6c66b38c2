import pytest

from tests.harness.listening import listening


@pytest.fixture
def url(light_service):
    with listening(light_service.app) as url:
        yield url
