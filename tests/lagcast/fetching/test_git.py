"""A file's history in git, as vintages."""

import tracemalloc
import warnings
from datetime import UTC, datetime, timedelta, timezone

import pytest

import lagcast
from lagcast import merging
from lagcast.core.calendar import to_date
from lagcast.core.errors import InvalidInput, NotFound, Unavailable
from lagcast.core.limits import Limits
from lagcast.fetching import git, readings
from tests.harness.agencies import Repository, as_csv, day, history_of, in_frame, noon, release
from tests.harness.data import frame
from tests.harness.processes import run

pytestmark = pytest.mark.usefixtures("offline")
PATH, HOUR = "data/cases.csv", timedelta(hours=1)
LFS = b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n"


@pytest.fixture
def repository(tmp_path):
    return Repository(tmp_path / "agency")


def committed(repository, *days, **more):
    for number in days:
        repository.commit(release(number, **more), noon(number))
    return {number: release(number, **more) for number in days}


def read(clone, path=PATH, **options):
    with warnings.catch_warnings(action="ignore", category=lagcast.LagcastWarning):
        source = lagcast.read(path, git=clone, **options)
    return in_frame(source.to_frame()), " ".join(source.warnings)


def test_each_day_s_last_commit_is_a_snapshot_of_that_day(repository):
    releases = committed(repository, 0, 1)
    repository.commit(release(7), noon(3) - HOUR)
    repository.commit(without_one := release(3)[:2] + release(3)[3:], noon(3))
    repository.commit(b"Another file.", noon(4), "README.md")
    source = lagcast.read(PATH, git=repository.folder)
    rows = source.to_frame()
    assert source.report_dates == [day(0), day(1), day(3)]
    assert in_frame(rows.dropna()) == history_of(releases | {3: without_one})
    assert rows[rows.value.isna()].reference_date.dt.date.tolist() == [day(-4)]


def test_the_day_is_the_committer_s_own(repository):
    evening = datetime(2025, 3, 1, 22, tzinfo=timezone(timedelta(hours=-8)))
    repository.commit(release(0), evening)
    assert read(repository.folder) == (history_of({0: release(0)}), "")


@pytest.mark.parametrize("asked", [PATH, "old.csv", "new/cases 2020-01-01.csv"])
def test_renames_are_followed_in_both_directions_and_are_no_releases(repository, asked):
    repository.commit(release(0), noon(0), "old.csv")
    (repository.folder / "old.csv").unlink()
    repository.commit(release(0), noon(1))
    repository.commit(release(2), noon(2))
    (repository.folder / PATH).unlink()
    repository.commit(release(2), noon(3), "new/cases 2020-01-01.csv")
    repository.commit(release(4), noon(4), "new/cases 2020-01-01.csv")
    assert read(repository.folder, asked) == (history_of({number: release(number) for number in (0, 2, 4)}), "")
    assert lagcast.read(asked, git=repository.folder).report_dates == [day(0), day(2), day(4)]


def test_a_copy_does_not_inherit_another_table_s_past(repository):
    committed(repository, 0, 1)
    repository.commit(release(1), noon(2), "data/deaths.csv")
    assert read(repository.folder, "data/deaths.csv")[0] == history_of({2: release(1)})


def test_what_was_merged_counts_from_the_merge(repository):
    committed(repository, 0)
    repository.git("switch", "--create", "draft")
    committed(repository, 1, 2)
    repository.git("switch", "main")
    repository.git("merge", "--no-ff", "--message=Merge", "draft", when=noon(5))
    assert read(repository.folder)[0] == history_of({0: release(0), 5: release(2)})
    assert read(f"{repository.url}#draft")[0] == history_of({number: release(number) for number in range(3)})


@pytest.mark.parametrize("broken", [b"", b"<html>Sorry</html>", LFS, b"location,date,value\nP0000,2025-03-01,many\n"])
def test_a_commit_that_cannot_be_read_is_skipped_with_a_warning(repository, broken):
    releases = committed(repository, 0)
    alone = repository.commit(broken, noon(1))
    releases |= committed(repository, 2)
    repository.commit(broken, noon(2) + HOUR)  # The day's earlier commit then counts.
    for _ in range(2):
        history, said = read(repository.folder)
        assert history == history_of(releases)
        assert said.startswith(alone[:12])
        assert "It was skipped. " in said
        assert said.endswith("So do 1 more files.")


def test_if_no_commit_can_be_read_the_refusal_has_the_advice(repository):
    repository.commit(b"location,date,ill,dead\nP0000,2025-02-27,30,1\nP0000,2025-02-28,20,2\n", noon(0))
    with pytest.raises(InvalidInput, match=r"2025-03-01/cases.csv: .*columns=") as refusal:
        lagcast.read(PATH, git=repository.folder)
    assert refusal.value.details["suggestion"]["columns"].startswith("value:")


@pytest.mark.parametrize(
    ("days", "kept"),
    [
        ([0, 3, 1, 5], [0, 1, 3]),
        ([0, 1, 18, 3, 4, 5], [0, 1, 3, 4, 5]),
        ([2, 3, -900, 4], [0, 1, 3]),
        ([0, 9000, 1], [0, 2]),
    ],
)
def test_a_commit_whose_clock_was_wrong_is_skipped_and_takes_no_other_with_it(repository, days, kept):
    ids = [repository.commit(release(0, dates=6 + number), noon(when)) for number, when in enumerate(days)]
    made, [warning] = git.versions(repository.folder, PATH, Limits())
    assert [(version.id[:12], to_date(version.day)) for version in made] == [(ids[n][:12], day(days[n])) for n in kept]
    assert "out of order with the others, and was skipped" in warning


def test_a_later_commit_from_further_west_is_not_out_of_order(repository):
    repository.commit(release(0), datetime(2025, 3, 2, 0, 30, tzinfo=timezone(2 * HOUR)))
    repository.commit(release(1), datetime(2025, 3, 1, 20, tzinfo=timezone(-5 * HOUR)))
    assert read(repository.folder) == (history_of({1: release(1)}), "")


def test_a_file_that_is_moved_into_another_s_place_continues_that_one_s_history(repository):
    releases = committed(repository, 0, 1)
    repository.commit(release(3), noon(2), "staged.csv")
    repository.git("rm", PATH)
    repository.git("commit", "--message=Make room", when=noon(3) - HOUR)
    (repository.folder / "staged.csv").unlink()
    releases |= committed(repository, 3)
    history, said = read(repository.folder)
    assert (history, said.startswith(f"staged.csv took the name {PATH}")) == (history_of(releases), True)


def test_a_rename_that_is_taken_back_loses_nothing(repository):
    for number, (path, rows) in enumerate([(PATH, 0), ("b.csv", 0), ("b.csv", 2), (PATH, 2)]):
        for old in repository.folder.glob("**/*.csv"):
            old.unlink()
        repository.commit(release(rows), noon(number), path)
    assert read(repository.folder) == (history_of({0: release(0), 2: release(2)}), "")


def test_a_version_that_contradicts_an_earlier_one_under_its_report_date_is_skipped(repository):
    for number, stamp in ((0, 0), (1, 0), (2, 2)):
        rows = [row | {"value": number + 1, "data_as_of": day(stamp)} for row in release(0)]
        repository.commit(rows, noon(number))
    history, said = read(repository.folder)
    assert {(report, value) for *_, report, value in history} == {("2025-03-01", 1), ("2025-03-03", 3)}
    assert "2025-03-02/cases.csv: It was skipped. It contradicts" in said


def test_a_list_of_cases_in_git_is_whole(repository):
    for number in (0, 1):
        repository.commit(b"onset_date\n" + b"2025-02-27\n" * (3 + number), noon(number))
    assert [value for *_, value in read(repository.folder, form="line_list")[0]] == [3, 4]


def test_a_deleted_file_and_a_shallow_clone_draw_warnings(repository, tmp_path):
    releases = committed(repository, 0, 1)
    repository.git("clone", "--depth=1", repository.url, tmp_path / "shallow")
    history, said = read(tmp_path / "shallow")
    assert (history, "shallow" in said) == (history_of({1: release(1)}), True)
    (repository.folder / PATH).unlink()
    repository.commit(b"Gone.", noon(2), "README.md")
    assert read(repository.folder) == (
        history_of(releases),
        f"{PATH} was deleted on 2025-03-03, so its history ends there.",
    )


@pytest.fixture
def parsed_days(monkeypatch):
    days, parse = [], merging.parsed
    monkeypatch.setattr(merging, "parsed", lambda *given: days.append(given[1].filename.split("/")[1]) or parse(*given))
    return days


@pytest.mark.parametrize("where", ["folder", "url"])
def test_a_second_run_reads_only_what_is_new(repository, parsed_days, where):
    releases = committed(repository, 0, 1)
    repository.commit(b"", noon(2))
    read(getattr(repository, where))
    parsed_days.clear()
    releases |= committed(repository, 3)
    assert read(getattr(repository, where))[0] == history_of(releases)
    assert parsed_days == ["2025-03-04"]


def test_nothing_is_served_from_the_cache_that_was_read_in_another_way(repository, parsed_days, monkeypatch, tmp_path):
    repository.git("config", "core.quotePath", "true")
    (repository.folder / "süd").mkdir()
    (repository.folder / "süd" / "cases.csv").write_bytes(as_csv(release(0, places=3)))
    committed(repository, 0)
    assert len(read(repository.folder)[0]) == 12
    assert len(read(repository.folder, "süd/cases.csv")[0]) == 18
    assert len(read(repository.folder, where={"location": "P0001"})[0]) == 6
    monkeypatch.setattr(readings, "_code", lambda: "of the next release")
    read(repository.folder)
    for file in (tmp_path / "cache" / "readings").iterdir():
        file.write_bytes(file.read_bytes()[:100])
    assert len(read(repository.folder)[0]) == 12
    assert len(parsed_days) == 5


def test_a_remote_s_other_files_are_not_fetched_and_its_failure_skips_no_commit(repository, tmp_path, monkeypatch):
    repository.commit(b"Gigabytes of forecasts.", noon(0), "model-output/team.csv")
    releases = committed(repository, 0, 1)
    other = repository.git("rev-parse", "HEAD:model-output/team.csv")
    opened = git.Repository.open(repository.url)
    with monkeypatch.context() as patch:
        patch.setattr(git.Repository, "open", lambda _: opened)
        repository.folder.rename(tmp_path / "away")
        with pytest.raises(Unavailable, match="git cat-file failed"):
            read(repository.url)
        (tmp_path / "away").rename(repository.folder)
    assert read(repository.url) == (history_of(releases), "")
    assert f"?{other}" in opened.run("rev-list", "--objects", "--missing=print", opened.tip).decode()


def test_a_bundle_a_folder_inside_a_clone_and_a_path_from_outside_it_serve_too(repository, tmp_path, monkeypatch):
    expected = history_of(committed(repository, 0, 1)), ""
    repository.git("bundle", "create", tmp_path / "all.bundle", "HEAD", "main")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GIT_DIR", "elsewhere")  # as in a hook
    assert read("all.bundle") == read("agency/data", "cases.csv") == read("agency", f"agency/{PATH}") == expected


def test_memory_does_not_grow_with_the_commits_that_change_little(repository):
    rows, peaks = release(0, places=60, dates=100), []
    for number in range(24):
        rows[number]["value"] += 1
        repository.commit(rows, noon(number))
        if number in (11, 23):
            read(repository.folder)
            tracemalloc.start()
            read(repository.folder)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("where", "path", "options", "error", "words"),
    [
        ("agency", "data/none.csv", {}, NotFound, "never had a file 'data/none.csv'"),
        ("agency", "data", {}, NotFound, "one file's path"),
        ("agency", "data/*.csv", {}, NotFound, "never had"),
        ("agency", [PATH, PATH], {}, InvalidInput, "for one file"),
        ("agency", PATH, {"report_date": "2025-03-01"}, InvalidInput, "dated by its commit"),
        ("agency#none", PATH, {}, InvalidInput, "has no branch 'none'"),
        ("--upload-pack=touch x", PATH, {}, InvalidInput, "There is no repository"),
        ("http://user:hunter2@127.0.0.1:1/none.git?token=hunter2", PATH, {}, Unavailable, "git fetch failed"),
    ],
)
def test_a_mistake_is_explained(repository, tmp_path, monkeypatch, where, path, options, error, words):
    committed(repository, 0)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GIT_ALLOW_PROTOCOL", "http")
    with pytest.raises(error, match=words) as refusal:
        lagcast.read(path, git=where, **options)
    assert "hunter2" not in str(refusal.value)


def test_a_remote_that_does_not_exist_is_not_worth_another_try(tmp_path):
    with pytest.raises(InvalidInput, match="git fetch failed"):
        read((tmp_path / "none").as_uri())


def test_without_git_the_error_says_to_install_it(repository, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InvalidInput, match="Install it"):
        lagcast.read(PATH, git=repository.folder)


@pytest.mark.slow
def test_one_command_gives_the_nowcast_of_the_same_releases_in_a_folder(repository, tmp_path):
    source = lagcast.simulate(series=2, days=100, cadence="week")
    for when in source.report_dates:
        table = source.to_frame(as_of=when).drop(columns="report_date").to_csv(index=False).encode()
        repository.commit(table, datetime.combine(when, datetime.min.time(), UTC))
    done = run("nowcast", PATH, "--git", repository.folder, "--cadence", "week", cache_dir=tmp_path / "cache")
    with pytest.warns(lagcast.LagcastWarning, match="cold_start"):
        assert frame(done.stdout).value.tolist() == lagcast.nowcast(source).to_frame().value.tolist()
