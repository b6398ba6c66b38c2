"""A file's history in git, as versions. It runs the program `git`, so the user's credentials and proxies apply."""

import os
import re
import subprocess
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from lagcast.core.calendar import to_day
from lagcast.core.errors import InvalidInput, NotFound, Unavailable
from lagcast.core.limits import Limits
from lagcast.fetching import cache
from lagcast.fetching.versions import ID_DIGITS, Version
from lagcast.formats.disk import printable

DEADLINE = 3600  # seconds for one command
SKEW = timedelta(hours=1)  # between the clocks of two machines
LASTING = re.compile(
    "not found|couldn't find remote ref|not appear to be a git|Authentication failed|could not read User"
)
FETCHED = "refs/heads/fetched"
REMOTE = re.compile(r"[a-z][a-z0-9+]*://|[\w.-]+@[\w.-]+:|[\w-]+(\.[\w-]+)+:")
CHANGE = re.compile(rb"\x01(\w+) (\S+) ?(\w*)[^\0]*\0\n?:\d+ \d+ \w+ (\w+) (\w)\0([^\0]*)\0")
SETTINGS = {  # What is parsed must not depend on the user's taste, and nothing may hang or outlive the command.
    "log.showSignature": "false",
    "log.follow": "false",
    "log.showRoot": "true",
    "log.diffMerges": "separate",
    "diff.relative": "false",
    "gc.autoDetach": "false",
    "http.lowSpeedLimit": "1",
    "http.lowSpeedTime": "300",
}
OF_A_HOOK = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_COMMON_DIR", "GIT_OBJECT_DIRECTORY")


class Change(NamedTuple):
    commit: str
    committed: datetime  # in the committer's own zone
    parent: str  # the first, or empty
    blob: str
    status: str  # A for added, D for deleted, and others for changed
    path: str


class Versions(NamedTuple):
    versions: list[Version]  # oldest first
    warnings: list[str]


def versions(repository: str | os.PathLike[str], path: str | os.PathLike[str], limits: Limits) -> Versions:
    """`repository` is a clone, a bundle or a remote address, with `#BRANCH` after it for another than the usual one."""
    opened = Repository.open(os.fspath(repository))
    changes, warnings = opened.changes_across_renames(opened.inside(path))
    if changes[-1].status == "D":
        warnings.append(f"{changes[-1].path} was deleted on {changes[-1].committed.date()}, so its history ends there.")
    if opened.run("rev-parse", "--is-shallow-repository").strip() == b"true":
        warnings.append("The clone is shallow, so older versions are missing. Run `git fetch --unshallow` in it.")
    present = (change for change in changes if change.status != "D")
    releases = [next(alike) for _, alike in groupby(present, lambda change: change.blob)]  # A rename alone is none.
    days, made = _days(releases), []
    for change in releases:
        if change.commit not in days:
            name = f"The commit {change.commit[:ID_DIGITS]} is dated {change.committed.date()}"
            warnings.append(f"{name}, which is in the future or out of order with the others, and was skipped.")
            continue
        own_id = f"{change.commit[:ID_DIGITS]}-{change.blob[:7]}"  # One commit may change several files of a name.
        filename = printable(PurePosixPath(change.path).name).replace("\\", "")
        made.append(Version(own_id, days[change.commit], filename, partial(opened.content, change.blob, limits)))
    if not made:
        raise InvalidInput(f"No commit of {changes[-1].path} has a usable date.", "Check the clocks.")
    return Versions(made, warnings)


def _days(changes: list[Change]) -> dict[str, int]:
    """By commit, for the most commits that are not in the future and whose days are in order."""
    plausible = [change for change in changes if change.committed <= datetime.now(UTC) + SKEW]
    days = [to_day(change.committed.date()) for change in plausible]
    for position, (before, change) in enumerate(pairwise(plausible), 1):
        if change.committed >= before.committed - SKEW:  # It is in order, though its time zone may lie further west.
            days[position] = max(days[position], to_day(before.committed.date()))
    return {plausible[position].commit: days[position] for position in _longest_in_order(days)}


def _longest_in_order(days: list[int]) -> Iterator[int]:
    """The positions of a longest non-decreasing subsequence, by patience sorting.

    It sorts from the end. So of two days that disagree it keeps the later, which cannot look ahead.
    """
    starts, following = list[int](), dict[int, int | None]()  # of the best run of each length
    for position in reversed(range(len(days))):
        length = bisect_right(starts, -days[position], key=lambda start: -days[start])
        following[position] = starts[length - 1] if length else None
        starts[length : length + 1] = [position]
    at = starts[-1] if starts else None
    while at is not None:
        yield at
        at = following[at]


@dataclass(frozen=True)
class Repository:
    folder: Path
    tip: str = "HEAD"
    prefix: str = ""  # of the folder that was named, in a clone

    @classmethod
    def open(cls, given: str) -> "Repository":
        """A clone is read as it is, and never changed. Anything else is fetched into the cache."""
        where, _, branch = (given, "", "") if os.path.exists(given) else given.partition("#")  # noqa: PTH110
        if (path := Path(os.path.expanduser(where))).is_dir():  # noqa: PTH111
            prefix = cls(path).run("rev-parse", "--show-prefix").decode(errors="surrogateescape").rstrip("\n")
            return cls(path.resolve(), cls(path)._commit(branch or "HEAD"), prefix)
        if not (path.is_file() or REMOTE.match(where)):
            remedy = "Give the option `git` a clone's folder, a bundle, or an address such as https://HOST/NAME.git."
            raise InvalidInput(f"There is no repository {_without_secrets(where)[:200]!r}.", remedy)
        return cls._fetched(str(path.resolve()) if path.is_file() else where, branch or "HEAD")

    @classmethod
    def _fetched(cls, address: str, branch: str) -> "Repository":
        """Without the files, which come when they are read: a hub's repository holds gigabytes of others."""
        with cache.locked(folder := cache.folder(cache.root(), "git", address, branch)):
            for left_by_a_crash in (*folder.glob("*.lock"), *folder.glob("refs/heads/*.lock")):
                left_by_a_crash.unlink()
            clone = cls(folder)
            clone.run("init", "--bare", "--quiet", ".")
            clone.run("config", "--", "remote.origin.url", address)
            filtered = [] if Path(address).is_file() else ["--filter=blob:none"]
            clone.run("fetch", "--quiet", "--no-tags", *filtered, "origin", f"+{branch}:{FETCHED}", may_pass=True)
            return cls(folder, clone._commit(FETCHED))

    def _commit(self, name: str) -> str:
        try:
            return self.run("rev-parse", "--verify", "--end-of-options", f"{name}^{{commit}}").decode().strip()
        except InvalidInput:
            cause = "The repository has no commit." if name == "HEAD" else f"The repository has no branch {name!r}."
            raise InvalidInput(cause, "Check the option `git`.") from None

    def inside(self, path: str | os.PathLike[str]) -> str:
        """From the repository's top. A path that leads into the clone from here is taken too."""
        given = Path(path)
        if given.is_absolute() or (given.exists() and not (self.folder / given).exists()):
            resolved = given.parent.resolve() / given.name
            given = resolved.relative_to(self.folder) if resolved.is_relative_to(self.folder) else given
        return Path(os.path.normpath(self.prefix + given.as_posix())).as_posix()

    def changes_across_renames(self, path: str) -> tuple[list[Change], list[str]]:
        """Oldest first, and any warnings. `git log --follow` goes only back, and through copies into others' pasts."""
        changes, tried = self._changes(path, self.tip), {path}
        while changes and changes[0].status == "D" and (new := self._renames(changes[0]).get(path, path)) not in tried:
            changes, path = self._changes(new, self.tip), new
            tried.add(new)
        if not changes:
            remedy = "Give one file's path from the top of the repository, as in data/cases.csv. It must be committed."
            raise NotFound(f"The repository has never had a file {printable(path)[:200]!r}.", remedy)
        followed, warnings, waiting = [], [], changes[::-1]
        while waiting:
            followed.append(change := waiting.pop())
            renamed = {new: old for old, new in self._renames(change).items()} if change.status == "A" else {}
            if change.path in renamed and waiting and change.path not in self._renames(waiting[-1]):
                warnings.append(
                    f"{renamed[change.path]} took the name {change.path} on {change.committed.date()}. Before that, "
                    "the versions are those of the file that had this name."
                )
            elif change.path in renamed:
                waiting = self._changes(renamed[change.path], change.parent)[::-1]
        return followed[::-1], warnings

    def _changes(self, path: str, tip: str) -> list[Change]:
        """Newest first, along first parents: what was merged came out when it was merged."""
        flags = "--first-parent", "-m", "--no-renames", "--raw", "--no-abbrev", "-z", "--format=%x01%H %cI %P"
        matches = (map(os.fsdecode, match) for match in CHANGE.findall(self.run("log", *flags, tip, "--", _top(path))))
        changes = [Change(commit, datetime.fromisoformat(when), *rest) for commit, when, *rest in matches]
        return [change for change in changes if change.path == path]

    def _renames(self, change: Change) -> dict[str, str]:
        """From the old path to the new."""
        if not change.parent:
            return {}
        flags = "-r", "-M", "--diff-filter=R", "--name-status", "-z"
        words = os.fsdecode(self.run("diff-tree", *flags, change.parent, change.commit, may_pass=True)).split("\0")
        return dict(zip(words[1::3], words[2::3], strict=False))

    def content(self, blob: str, limits: Limits) -> bytes:
        """If it cannot be had, that is no fault of the commit's, which must not be skipped for it."""
        limits.check_download(int(self.run("cat-file", "-s", blob, may_pass=True)))
        return self.run("cat-file", "blob", blob, may_pass=True)

    def run(self, *words: str, may_pass: bool = False) -> bytes:
        """`may_pass` is for what uses the network, whose failure is worth another try."""
        command = ["git", *(word for name, value in SETTINGS.items() for word in ("-c", f"{name}={value}")), *words]
        environment = {name: value for name, value in os.environ.items() if name not in OF_A_HOOK}
        environment |= {"GIT_TERMINAL_PROMPT": "0", "LANGUAGE": "en"}
        try:
            done = subprocess.run(
                command, cwd=self.folder, env=environment, input=b"", capture_output=True, timeout=DEADLINE
            )
        except FileNotFoundError:
            raise InvalidInput(
                "The option `git` needs the program git.", "Install it, and put it on the PATH."
            ) from None
        except subprocess.TimeoutExpired:
            raise Unavailable(f"git {words[0]} was not done after {DEADLINE} s.", "Try again later.") from None
        if done.returncode:
            said = " ".join(_without_secrets(done.stderr.decode(errors="replace")).split())[:400].rstrip(".")
            if may_pass and not (words[0] == "fetch" and LASTING.search(said)):
                raise Unavailable(f"git {words[0]} failed: {said}.", "Check the repository, or try again later.")
            raise InvalidInput(f"git {words[0]} failed: {said}.", "Check the option `git`.")
        return done.stdout


def _top(path: str) -> str:
    return f":(top,literal){path}"


def _without_secrets(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]*@|\?[^\s']+", "", text)
