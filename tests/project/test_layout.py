"""The direction of imports, and the module paths that were released."""

import ast
import subprocess
import sys
from importlib import import_module

import pytest

from lagcast.pipeline.registry import METHODS
from tests.harness.processes import ROOT

LAYERS = [  # Each imports only from itself and from those after it.
    ["lagcast_command"],
    ["app.cli"],
    ["app.api", "workers", "migrations"],
    ["app.services"],
    ["app.store"],
    ["app"],
    ["lagcast"],
    ["lagcast.evaluation"],
    ["lagcast.formats"],
    ["lagcast.methods"],
    ["lagcast.core"],
]
DEPTHS = {package: depth for depth, layer in enumerate(LAYERS) for package in layer}
RELEASED = """
    app app.api app.api.application app.api.middleware app.api.middleware.access app.api.middleware.etags
    app.api.middleware.nowcast_cache app.api.middleware.observing app.api.pages app.api.parameters app.api.problems
    app.api.routes app.api.routes.forecasts app.api.routes.history app.api.routes.ingest app.api.routes.insight
    app.api.routes.nowcast app.api.routes.probes app.api.routes.signals app.api.routes.work app.api.streams
    app.api.uploads app.cli app.cli.diagnostics app.cli.inputs app.cli.main app.cli.offline app.cli.options
    app.cli.output app.cli.plots app.cli.push app.cli.refine app.cli.service app.core app.core.arrays
    app.core.calendar app.core.errors app.core.forecasts app.core.history app.core.limits app.core.merge
    app.core.nowcast app.core.parallel app.core.signal app.core.triangle app.evaluation app.evaluation.backtest
    app.evaluation.diagnostics app.evaluation.diagnostics.incidents app.evaluation.diagnostics.report
    app.evaluation.diagnostics.sequences app.evaluation.leaderboard app.evaluation.refinement app.evaluation.scores
    app.evaluation.simulated_hub app.evaluation.simulator app.formats app.formats.checks app.formats.clutter
    app.formats.containers app.formats.containers.delimited app.formats.containers.header
    app.formats.containers.parquet app.formats.containers.records app.formats.containers.text
    app.formats.containers.workbook app.formats.dates app.formats.forecasts app.formats.forms app.formats.grid
    app.formats.hubverse app.formats.numbers app.formats.options app.formats.reader app.formats.roles
    app.formats.shapes app.formats.tables app.methods app.methods.auto app.methods.b2f app.methods.b2f.forecasters
    app.methods.b2f.graph app.methods.b2f.network app.methods.b2f.panel app.methods.b2f.training app.methods.base
    app.methods.compiled app.methods.engine app.methods.forest app.methods.forest.trees app.methods.ladder
    app.methods.ladder.backlog app.methods.ladder.calibration app.methods.ladder.development
    app.methods.ladder.estimates app.methods.ladder.hazards app.methods.ladder.record app.methods.ladder.schedule
    app.methods.lag_groups app.methods.quantile app.methods.quantile.covariates app.methods.quantile.prior
    app.methods.quantile.regression app.methods.quantile.tuning app.methods.registry app.methods.scale
    app.methods.smoothing app.methods.solver app.methods.solver.interior_point app.methods.solver.linear_algebra
    app.methods.solver.problem app.methods.solver.reference app.methods.uncorrected app.services app.services.cache
    app.services.config app.services.demo app.services.diagnostics app.services.forecasts app.services.history
    app.services.ingest app.services.jobs app.services.logs app.services.metrics app.services.models
    app.services.nowcasts app.services.plans app.services.readiness app.services.refinement app.services.runner
    app.services.runtime app.services.scores app.services.signals app.services.work app.store app.store.bulk
    app.store.database app.store.forecasts app.store.history app.store.jobs app.store.models app.store.nowcasts
    app.store.schema app.store.signals app.store.transfer app.store.workers workers workers.distributed
    workers.embedded
"""


def depth(module):
    return DEPTHS.get(".".join(module.split(".")[:2]), DEPTHS.get(module.split(".")[0]))


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            lead = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (lead + one.name for one in node.names)


def test_imports_run_one_way():
    paths = [path for package in ("lagcast", "app", "workers", "migrations") for path in (ROOT / package).rglob("*.py")]
    pairs = [
        (".".join(path.relative_to(ROOT).with_suffix("").parts), name) for path in paths for name in imported(path)
    ]
    assert len(pairs) > 1000
    assert [(own, name) for own, name in pairs if depth(name) is not None and depth(name) < depth(own)] == []
    old_paths = ("app.core", "app.methods", "app.evaluation", "app.formats")
    assert [(own, name) for own, name in pairs if name.startswith(old_paths)] == []


def test_every_released_module_path_imports_to_the_same_objects():
    for name in RELEASED.split():
        if ".b2f" in name and not METHODS["b2f"].is_installed:
            continue
        module = import_module(name)
        assert module is sys.modules[module.__name__]
        assert module.__name__ in (name, name.replace("app.", "lagcast.", 1), "lagcast.plots")
    assert import_module("app.core.merge").Push is import_module("lagcast.core.push").Push
    with pytest.raises(ModuleNotFoundError, match=r"app\.core\.nothing"):
        import_module("app.core.nothing")


def test_the_library_loads_nothing_of_the_service():
    heavy = "app", "torch", "fastapi", "celery", "sqlalchemy"
    script = f"""if True:
        import sys, lagcast
        assert "pandas" not in sys.modules
        lagcast.Client, lagcast.nowcast(lagcast.simulate(days=40), target_lag=7)
        print([name for name in {heavy} if name in sys.modules])"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
