import pytest

from tests.project.test_containers import python

NOWCAST = """
import sys, lagcast
for method in ("auto", "forest"):
    print(lagcast.nowcast(lagcast.simulate(days=70), target_lag=7, method=method).to_frame().value.sum())
print("sklearn.tree" in sys.modules, "scipy.stats" in sys.modules)
from sklearn.metrics import label_ranking_average_precision_score as ranking
from sklearn.preprocessing import power_transform
print(ranking([[1, 0, 0]], [[0.7, 0.5, 1]]), power_transform([[1.0], [2], [9]], "box-cox").round(3).tolist())
from scipy import stats
print(stats.norm.cdf(0), stats.__file__)
"""


@pytest.mark.slow
def test_only_the_command_does_without_scipy_stats_and_all_that_needs_it_still_works():
    library, command = (python(start + NOWCAST).stdout.splitlines() for start in ("", "import lagcast_command"))
    assert (library.pop(2), command.pop(2)) == ("True True", "True False")
    assert command == library


def test_a_release_that_needs_the_module_as_it_is_imported_is_given_the_real_one(tmp_path):
    (tmp_path / "sklearn").mkdir()
    (tmp_path / "sklearn" / "__init__.py").touch()
    (tmp_path / "sklearn" / "tree.py").write_text("from scipy.stats import norm\nHALF = norm.cdf(0)")
    script = "import lagcast_command; from lagcast.numerics import deferred; print(deferred.scikit_learn('tree').HALF)"
    assert python(script, tmp_path).stdout == "0.5\n"
