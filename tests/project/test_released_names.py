"""A program that was written against an earlier release keeps working, and is told what to use instead."""

import pickle
import re
import subprocess
import sys
import warnings
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest

from lagcast.compat import tables
from lagcast.core.offsets import offsets
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods import auto, ladder
from lagcast.pipeline import engine
from lagcast.pipeline.registry import METHODS
from lagcast.pipeline.task import Task
from tests.harness import incidents
from tests.harness.processes import ROOT
from tests.project.test_containers import python
from tests.releases.names import arguments, look_up

pytestmark = pytest.mark.filterwarnings("ignore:.* is deprecated. Use :DeprecationWarning")
SCENARIO = Scenario(days=170, max_lag=30)
TASK = Task(SCENARIO.settings(target_lag=21), "auto", 1)


def run(script, folder=ROOT):
    return subprocess.run([sys.executable, "-c", script], cwd=folder, text=True, capture_output=True, check=True)


def accepts(released, today):
    """Whether every call that suited the released arguments suits today's."""
    positional = [[name.rstrip("=") for name in names if name[0] != "*"] for names in (released, today)]
    every, required = ({name.strip("*=") for name in today if keep(name)} for keep in (bool, lambda n: n[-1] != "="))
    return (
        positional[1][: len(positional[0])] == positional[0]
        and {name.strip("*=") for name in released} <= every
        and required <= {name.strip("*") for name in released}
    )


@pytest.mark.parametrize(("listing", "count"), [("f1940c4-modules.txt", 149), ("5cfb8c6-names.txt", 3512)])
def test_every_name_of_a_release_is_there_and_takes_the_same_arguments(listing, count):
    lines, broken = (ROOT / "tests" / "releases" / listing).read_text().splitlines(), []
    assert len(lines) == count
    for line in lines:
        name, _, released = line.rstrip(")").partition("(")
        if ".b2f" in name and not METHODS["b2f"].is_installed:
            continue
        try:
            thing = look_up(name)
        except (ImportError, AttributeError):
            broken.append(line)
            continue
        if "(" in line and not accepts(released.split(), arguments(thing)):
            broken.append(line)
    assert broken == []


def test_the_comparison_of_arguments_can_fail():
    assert accepts(["a", "b=", "*c="], ["a", "b=", "d=", "*c="])
    for today in (["b", "a", "*c="], ["a", "b", "*c="], ["a", "b="], ["a", "b=", "*c=", "*d"], ["*a", "b=", "*c="]):
        assert not accepts(["a", "b=", "*c="], today)


def is_module(path):
    try:
        return find_spec(path) is not None
    except ModuleNotFoundError:
        return False


def test_each_warning_names_a_successor_that_exists_and_needs_no_warning_itself():
    released = [
        (module, name) for table in (tables.MOVED_NAMES, tables.RETIRED) for module in table for name in table[module]
    ]
    assert len(released) > 200
    for module, name in released:
        if ".b2f" in module and not METHODS["b2f"].is_installed:
            continue
        imported = import_module(module)
        with warnings.catch_warnings(record=True, action="always") as caught:
            value = getattr(imported, name)
        if name in vars(imported):  # The module still uses it, so it cannot tell who asks.
            continue
        [warning] = [each for each in caught if each.category is DeprecationWarning]
        assert warning.filename == __file__
        successor = re.fullmatch(rf"{module}\.{name} is deprecated\. Use (\S+).*\.", str(warning.message))[1]
        home = successor
        while not is_module(home):
            home = home.rpartition(".")[0]
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            today = look_up(f"{home}:{successor.removeprefix(f'{home}.')}")
        assert name in tables.RETIRED.get(module, ()) or today is value or today is value.__wrapped__


def test_a_program_that_imports_only_the_library_is_served_and_warned_at_its_own_line():
    script = """if True:
        import sys
        from lagcast.methods.engine import Task
        from lagcast.methods.forest.trees import *
        import lagcast.methods.paths.rt, lagcast.core
        print(Task.__module__, DRAWS, lagcast.methods.paths.rt.HIGHEST, lagcast.core.history.Rows.__name__)
        print("app" in sys.modules)"""
    done = run(script)
    assert done.stdout == "lagcast.pipeline.task 8 20 Rows\nFalse\n"
    warning = "lagcast.methods.engine.Task is deprecated. Use lagcast.pipeline.task.Task."
    assert f"<string>:3: DeprecationWarning: {warning}" in done.stderr


def test_a_user_s_own_package_called_app_is_left_alone(tmp_path):
    (tmp_path / "app" / "services").mkdir(parents=True)
    for path, text in {"__init__.py": "", "core.py": "OWN = 1", "services/config.py": "OWN = 2"}.items():
        (tmp_path / "app" / path).write_text(text)
    done = run("import lagcast, app.core, app.services.config; print(app.core.OWN, app.services.config.OWN)", tmp_path)
    assert (done.stdout, done.stderr) == ("1 2\n", "")


def test_what_never_existed_is_still_an_error():
    for path in ("app.core.nothing", "lagcast.methods.paths.nothing", "lagcast.methods.nothing"):
        with pytest.raises(ModuleNotFoundError, match="nothing"):
            import_module(path)
    assert not any(hasattr(import_module(path), "nothing") for path in ("lagcast.methods.engine", "app.services"))


def test_a_constant_that_is_set_by_its_released_name_takes_effect(monkeypatch):
    monkeypatch.setattr("lagcast.methods.ladder.backlog.FADE", 0.5)
    monkeypatch.setattr("app.core.limits.MAX_COLUMNS", 3)
    assert (ladder.backlog.DECAY, import_module("lagcast.core.limits").MAX_COLUMNS) == (0.5, 3)
    monkeypatch.undo()
    assert ladder.backlog.DECAY == 0.9


def test_a_pickle_that_names_a_released_class_loads():
    assert pickle.loads(b"clagcast.core.nowcast\nVerdict\n(Vauto\ntR.") == ("auto", "ok", None)


def test_released_attributes_and_keywords_reach_today_s():
    from lagcast.methods.checks import Checks

    from lagcast.methods.ladder.backlog import is_stalled

    cells = Checks(t=1, k=2, stands_for=3)
    with pytest.warns(DeprecationWarning, match=r"Retrospective\.stands_for is .* Use Retrospective\.sampling_weight"):
        assert cells.stands_for == cells.sampling_weight == 3
    assert [is_stalled(100.0, 1.0, wobble=wobble) for wobble in (0.1, 2.0)] == [True, False]


def test_the_released_decorator_compiles_a_loop_that_makes_arrays(tmp_path):
    loop = "import numpy as np; from lagcast.methods.compiled import compiled\n@compiled\ndef ones(): return np.ones(2)"
    (tmp_path / "loops.py").write_text(loop)
    assert python("from loops import ones; print(ones())", tmp_path).stdout == "[1. 1.]\n"


def test_the_released_steps_of_a_nowcast_give_today_s_quantiles():
    from lagcast.methods.oddities import Oddities

    from lagcast.methods import doubts

    push = simulate(SCENARIO)
    day = int(push.rows.report.max())
    history = incidents.stopped(push, day - 3).history()
    model = engine.fit(TASK, history, TASK.cutoff(day))
    odd = Oddities.of(TASK.triangle(history, day))
    assert odd.heard_on[0] < day

    def predict(triangle):
        return TASK.entry.load().predict(model, triangle, 1).quantiles

    adjusted = doubts.allowed_for(predict(odd.at_face_value), odd, 1, predict)
    assert not np.array_equal(adjusted[0], predict(odd.at_face_value)[0])
    today = engine.nowcast(TASK, model, history, day)[0]
    has_report = np.isfinite(today.reported)
    np.testing.assert_array_equal(adjusted[0, has_report], today.quantiles[has_report])
    assert (adjusted[0, ~has_report, 0] == 0).all()  # The others are still carried forward, as they were.
    np.testing.assert_allclose(adjusted[0, ~has_report, 11], today.quantiles[~has_report, 11], rtol=0.3)


def test_a_released_carry_still_goes_by_the_order_of_calls_and_members_by_their_old_names():
    from lagcast.methods.auto.analogues import Likeness
    from lagcast.methods.ladder.carry import Carry
    from lagcast.methods.plausible import Range

    from lagcast.methods.auto.members import Members
    from lagcast.methods.ladder.record import Record

    history = simulate(SCENARIO).history()
    triangle = TASK.triangle(history, int(history.vintages[-1]))
    carry, offset = Carry.to_put_down(triangle, 1), offsets(triangle)
    record = Record.of(triangle, 1, offset, carry=carry)
    carry.passed(np.ones(1)), carry.passed(np.zeros(1))
    taken_up = Carry.taken_up(engine.Model(triangle.series, carry.arrays), triangle)
    assert Record.of(triangle, 1, offset, carry=taken_up).estimate[0, -1, 0] == pytest.approx(record.estimate[0, -1, 0])
    assert [taken_up.passed(np.empty(1)).item() for _ in range(2)] == [1, 0]

    likeness, calibration = Likeness(record, offset, carry=Carry()), ladder.Calibration.default(record, engine.LEVELS)
    members = Members(likeness, offset, calibration, {}, plausible=Range.of(triangle, 1))
    today = members.at(triangle.open, triangle.open_lags, np.arange(23))
    assert [auto.PRIOR[name] for name in today] == [0, 3, 2]
    np.testing.assert_array_equal(auto.stand_in(today | {"analogues": today["report"]}), today["report"][..., 11])
