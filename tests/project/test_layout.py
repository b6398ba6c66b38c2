"""The direction of imports, and what each layer may hold."""

import ast
import subprocess
import sys

from lagcast.pipeline.registry import METHODS
from tests.harness.processes import ROOT

LAYERS = [  # Each imports only from itself and from those after it. Those on one line do not import each other.
    ["lagcast.compat"],
    ["app.cli"],
    ["app.api", "workers", "migrations"],
    ["app.services"],
    ["app.store"],
    ["app"],
    ["lagcast"],
    ["lagcast.briefing"],
    ["lagcast.evaluation", "lagcast.fetching"],
    ["lagcast.formats"],
    ["lagcast.pipeline"],
    ["lagcast.methods"],
    ["lagcast.sampling", "lagcast.anomalies", "lagcast.calibration", "lagcast.curve"],
    ["lagcast.numerics"],
    ["lagcast.core"],
]
DEPTHS = {package: depth for depth, layer in enumerate(LAYERS) for package in layer}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for package in ("lagcast", "app", "workers", "migrations")
    for path in (ROOT / package).rglob("*.py")
}
INSTALLING = ("lagcast.__init__", "lagcast.compat")


def layer(module):
    parts = module.split(".")
    return next((name for name in (".".join(parts[:2]), parts[0]) if name in DEPTHS), None)


def imports():
    """The importing module, the name that it imports, and its alias."""
    for module, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                lead = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((module, lead + alias.name, alias.asname) for alias in node.names)


def test_imports_run_one_way():
    across = [(own, name) for own, name, _ in imports() if layer(name) not in (None, layer(own))]
    assert len(across) > 500
    assert [(own, name) for own, name in across if DEPTHS[layer(name)] <= DEPTHS[layer(own)]] == [INSTALLING]


def test_every_package_of_the_library_is_a_layer():
    packages = {f"lagcast.{path.parent.name}" for path in (ROOT / "lagcast").glob("*/__init__.py")}
    assert packages == {name for name in DEPTHS if name.startswith("lagcast.")}


def test_the_package_of_methods_holds_only_methods():
    parts = {module.split(".")[2] for module in SOURCES if module.startswith("lagcast.methods.")}
    assert parts == {"__init__", "base", *(spec.module for spec in METHODS.values())}


def test_numerics_knows_nothing_of_epidemics():
    used = {name for own, name, _ in imports() if layer(own) == "lagcast.numerics" and layer(name) == "lagcast.core"}
    assert {name for name in used if not name.startswith("lagcast.core.arrays.")} == {"lagcast.core.signal.Solver"}


def test_nothing_is_imported_only_to_keep_an_old_path_alive():
    repeated = [(own, name) for own, name, alias in imports() if alias and name.endswith(f".{alias}")]
    assert repeated == [("app.__init__", "lagcast.__version__")]


def test_the_service_imports_nothing_that_fetches():
    script = """if True:
        import sys, app.api.application, workers.embedded, workers.distributed
        print([name for name in sys.modules if name.startswith(("lagcast.fetching", "lagcast.sources"))])"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
    fetching = ("lagcast.fetching", "lagcast.sources", "lagcast.client", "lagcast.functions", "httpx", "urllib.request")
    service = ("app.api", "app.services", "app.store", "workers")
    assert [(own, name) for own, name, _ in imports() if own.startswith(service) and name.startswith(fetching)] == []


def test_the_command_starts_without_what_only_some_of_its_work_needs():
    heavy = "pandas", "numba", "scipy", "matplotlib", "httpx", "fastapi", "sqlalchemy"
    script = f"import sys, app.cli.main; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_the_library_loads_nothing_of_the_service():
    heavy = "app", "torch", "fastapi", "celery", "sqlalchemy"
    script = f"""if True:
        import sys, lagcast
        assert "numpy" not in sys.modules
        lagcast.Client, lagcast.nowcast(lagcast.simulate(days=40), target_lag=7)
        print([name for name in {heavy} if name in sys.modules])"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
