import warnings

import pytest


@pytest.fixture(autouse=True)
def numpy_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        yield
