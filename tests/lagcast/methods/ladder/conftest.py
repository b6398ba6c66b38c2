import pytest

from lagcast.methods.ladder import backlog, development, hazards, noise, record, spikes


@pytest.fixture(params=["interpreted", "compiled"])
def loops(request, monkeypatch):
    """Runs a test twice. Compiled loops check no index, so only as plain Python does one that is out of range fail."""
    if request.param == "interpreted":
        for module in (backlog, development, hazards, noise, record, spikes):
            for name, function in vars(module).items():
                if hasattr(function, "py_func"):
                    monkeypatch.setattr(module, name, function.py_func)
