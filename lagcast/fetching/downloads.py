"""The versions that have been fetched from a source that keeps none, on disk until they are no longer needed."""

import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from pydantic import BaseModel, ValidationError

from lagcast.core.calendar import to_day
from lagcast.core.errors import Unavailable
from lagcast.core.limits import Limits
from lagcast.fetching import cache
from lagcast.fetching.addresses import Address
from lagcast.fetching.versions import ID_DIGITS, Version, content_id
from lagcast.fetching.web import Download
from lagcast.formats import disk
from lagcast.formats.cells import zones
from lagcast.formats.containers import packed

Fetch = Callable[[Mapping[str, str]], Download | None]
"""From the validators of the last download to a newer one, or None."""
QUIET_SECONDS = 2.0  # for which a file on disk must have been left alone, to count as written


class _Kept(BaseModel):
    id: str
    changed_at: datetime  # as the source said, or else when it was fetched
    dated_at: datetime  # the same, unless the source's clock has stood still


class _State(BaseModel):
    kept: list[_Kept] = []  # in the order in which they were fetched
    validators: dict[str, str] = {}
    asked: str = ""  # a digest of the address that those are for
    stored: _Kept | None = None  # the newest that is in a history


class Downloads:
    """Its caller holds the folder's lock. `time_zone` is the one whose calendar dates the versions."""

    def __init__(self, folder: Path, filename: str, limits: Limits, time_zone: str | None = None) -> None:
        self.folder, self.filename, self.limits = folder, filename, limits
        self.zone = zones.named(time_zone) if time_zone else UTC
        self.state = _State()
        with suppress(OSError, ValidationError):
            self.state = _State.model_validate_json((folder / "downloads.json").read_bytes())
        whole = [kept for kept in self.state.kept if self._is_whole(kept)]
        if whole != self.state.kept:  # A crash of the machine can leave a file empty.
            self.state = _State(kept=whole, stored=self.state.stored)

    def refresh(self, fetch: Fetch, address: str = "") -> None:
        state, asked = self.state, content_id(address.encode())
        if (download := fetch(state.validators if state.kept and state.asked == asked else {})) is None:
            return
        content, now = packed.inflated(download.content, self.limits), datetime.now(UTC)  # gzip holds the time.
        changed_at = min(download.changed_at or now, now)
        new = _Kept(id=content_id(content), changed_at=changed_at, dated_at=changed_at)
        known = [*state.kept, *filter(None, [state.stored])]
        if state.stored and new.id == state.stored.id and changed_at <= state.stored.changed_at:
            new = state.stored
        elif state.stored and changed_at < state.stored.changed_at:
            cause = f"The source gave its table of {changed_at:%Y-%m-%d %H:%M} UTC, and a later one is stored."
            raise Unavailable(cause, "It was not used. Try again later, or if that table is meant, push it by hand.")
        elif any(kept.changed_at == changed_at and kept.id != new.id for kept in known):
            new.dated_at = now
        if not state.kept or new.id != state.kept[-1].id:
            disk.write([content], self.folder / new.id)
            state.kept.append(new)
        state.validators, state.asked = download.validators, asked
        self._save()

    def versions(self) -> list[Version]:
        """Oldest first."""
        return [self._version(kept) for kept in sorted(self.state.kept, key=lambda kept: kept.dated_at)]

    @property
    def current(self) -> Version | None:
        """What the source had when it was last asked."""
        return self._version(self.state.kept[-1]) if self.state.kept else None

    def tidy(self, stored: Collection[str] = (), refused: Collection[tuple[int, str]] = ()) -> None:
        """Note the newest `stored` id. Keep the current version, and each day's last that is `refused`.

        While the current one is refused, the source is asked without condition: it may be a page of apology that is
        younger than the table behind it.
        """
        state = self.state
        known = [kept for kept in state.kept if kept.id in stored] + ([state.stored] if state.stored else [])
        state.stored = max(known, key=lambda kept: kept.changed_at, default=None)
        by_day = {version.day: version.id for version in self.versions() if (version.day, version.id) in refused}
        if (current := self.current) and (current.day, current.id) in refused:
            state.validators = {}
        waiting = [kept for kept in state.kept[:-1] if by_day.get(self._version(kept).day) == kept.id]
        state.kept = waiting + state.kept[-1:]
        self._save()
        for path in self.folder.glob("[0-9a-f]" * ID_DIGITS):
            if all(path.name != kept.id for kept in state.kept):
                path.unlink()

    def _version(self, kept: _Kept) -> Version:
        day = to_day(kept.dated_at.astimezone(self.zone).date())
        return Version(kept.id, day, self.filename, (self.folder / kept.id).read_bytes)

    def _is_whole(self, kept: _Kept) -> bool:
        path = self.folder / kept.id
        return path.is_file() and content_id(path.read_bytes()) == kept.id

    def _save(self) -> None:
        disk.write([self.state.model_dump_json().encode()], self.folder / "downloads.json")


def current(address: Address, time_zone: str | None = None) -> Version:
    """What is at an address now. The cache spares the download if that has not changed."""
    with cache.locked(folder := cache.folder(cache.root(), "download", str(address.url))):
        downloads = Downloads(folder, address.filename, address.limits, time_zone)
        downloads.refresh(address.download)
        downloads.tidy()
        version = downloads.current
        assert version
        return version._replace(read=partial(bytes, version.read()))


def from_disk(path: Path, limits: Limits, validators: Mapping[str, str]) -> Download | None:
    """A `Fetch` for a file that something else overwrites."""

    def state() -> tuple[float, int]:
        return (stat := path.stat()).st_mtime, stat.st_size

    if validators == {"state": str(before := state())}:
        return None
    limits.check_download(before[1])
    time.sleep(min(max(before[0] + QUIET_SECONDS - time.time(), 0), QUIET_SECONDS))
    content = disk.read(path)
    if state() != before:
        raise Unavailable(f"The file {path} is still being written.", "Nothing of it was used. Try again later.")
    return Download(content, datetime.fromtimestamp(before[0], UTC), {"state": str(before)})
