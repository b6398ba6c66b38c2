"""An address, downloaded in the way that its kind needs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import httpx

from lagcast.core.errors import Forbidden, InvalidInput
from lagcast.core.limits import Limits
from lagcast.fetching import epidata, socrata, web
from lagcast.fetching.web import Download, Web
from lagcast.formats.disk import SECRET_PARAMETER


@dataclass(frozen=True, repr=False)
class Address:
    text: str
    limits: Limits
    token_variable: str | None = None  # in place of its kind's usual one. A plain address has none.

    @cached_property
    def url(self) -> httpx.URL:
        return web.parsed(self.text)

    @property
    def filename(self) -> str:
        name = self.url.path.rstrip("/").rpartition("/")[2] or self.url.host
        return "".join(letter for letter in name if letter.isprintable() and letter != "\\")

    @property
    def query(self) -> str:
        """What it asks for, which a new key does not change."""
        return repr(sorted(pair for pair in self.url.params.multi_items() if not SECRET_PARAMETER.search(pair[0])))

    @property
    def source(self) -> Web:
        """With the token, in the header that its kind expects."""
        header, lead, variable = "Authorization", "Bearer ", None
        if socrata.PATH.search(self.url.path):
            header, lead, variable = "X-App-Token", "", socrata.TOKEN
        elif epidata.V5.search(self.url.path):
            header, lead, variable = "token", "", epidata.TOKEN
        elif epidata.CLASSIC.search(self.url.path):
            variable = epidata.TOKEN
        token = os.environ.get(self.token_variable or variable or "", "").strip()
        if self.token_variable and not token:
            cause = "The variable that token_variable names is not set."  # It is not shown, as it may be the token.
            raise Forbidden(cause, "Set it to the source's token.")
        if token and header == "Authorization" and self.url.userinfo:
            raise InvalidInput("The address has a password, and there is a token too.", "Leave one of them out.")
        return Web(self.limits, {header: lead + token} if token else {})

    def download(self, validators: Mapping[str, str]) -> Download | None:
        """None if it has not changed since the download that those `validators` are of."""
        if socrata.PATH.search(self.url.path):
            return socrata.download(self.url, self.source, validators)
        if epidata.V5.search(self.url.path) or epidata.CLASSIC.search(self.url.path):
            if not (table := epidata.table(self.url, self.source)).rows:
                raise InvalidInput(f"{web.shown(self.url)} has no rows for that query.", "Check the address.")
            return Download(table.as_file(), None, {})
        return self.source.get(self.url, lambda reply: None if reply.status == 304 else Download.of(reply), validators)
