"""The sorts of source, each behind the same three steps: fetch, give the versions, and forget those that are stored."""

from collections.abc import Collection
from functools import partial
from pathlib import Path

from app.cli.follow.sources_file import Followed
from lagcast.core.limits import Limits
from lagcast.fetching import downloads, epidata, git
from lagcast.fetching.addresses import Address
from lagcast.fetching.downloads import Downloads
from lagcast.fetching.versions import Label, Version
from lagcast.formats.cells import zones
from lagcast.pushing import PushLog


class Feed:
    """A source that keeps its own versions, so that nothing is lost while the service is away."""

    needs_log = False  # to know what to ask for
    may_be_cut_short = False
    query = ""  # if another would give other versions under the same names

    def __init__(self) -> None:
        self.versions: list[Version] = []  # oldest first

    def fetch(self, log: PushLog) -> list[str]:
        """Returns any warnings."""
        raise NotImplementedError

    @property
    def current(self) -> Version | None:
        return self.versions[-1] if self.versions else None

    def tidy(self, log: PushLog, refused: Collection[str]) -> None:
        pass


class InGit(Feed):
    def __init__(self, repository: str, path: str, limits: Limits) -> None:
        super().__init__()
        self.read = partial(git.versions, repository, path, limits)

    def fetch(self, log: PushLog) -> list[str]:
        self.versions, warnings = self.read()
        return warnings


class InArchive(Feed):
    needs_log = True

    def __init__(self, address: Address, time_zone: str | None) -> None:
        super().__init__()
        self.address, self.query, self.zone = address, address.query, zones.named(time_zone) if time_zone else None

    def fetch(self, log: PushLog) -> list[str]:
        """It holds only changes, so what was taken back must come again with the next."""
        self.versions = epidata.versions(self.address.url, self.address.source, log.newest_standing, self.zone)
        return []


class Overwritten(Feed):
    """A source that keeps none. Each version waits on disk until the service has it."""

    may_be_cut_short = True

    def __init__(self, kept: Downloads, download: downloads.Fetch, address: str = "") -> None:
        self.kept, self.download, self.address, self.versions = kept, download, address, kept.versions()

    def fetch(self, log: PushLog) -> list[str]:
        self.kept.refresh(self.download, self.address)
        self.versions = self.kept.versions()
        return []

    @property
    def current(self) -> Version | None:
        return self.kept.current

    def tidy(self, log: PushLog, refused: Collection[str]) -> None:
        stored = {one.label.id for sent in log.by_day.values() for one in sent}
        self.kept.tidy(stored, {(label.day, label.id) for label in map(Label.of, refused) if label})
        self.versions = self.kept.versions()


def of(followed: Followed, folder: Path, limits: Limits) -> Feed:
    source, zone = followed.source, followed.reading.time_zone
    if source.url:
        address = Address(source.url, limits, source.token_variable)
        if epidata.is_archive(address.url):
            return InArchive(address, zone)
        return Overwritten(Downloads(folder, address.filename, limits, zone), address.download, source.url)
    assert source.path is not None
    if source.git:
        return InGit(source.git, source.path, limits)
    path = Path(source.path)
    return Overwritten(Downloads(folder, path.name, limits, zone), partial(downloads.from_disk, path, limits))
