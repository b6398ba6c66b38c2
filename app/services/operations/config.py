"""Settings of the installation, from `LAGCAST_*` variables."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import parse_qsl, urlencode, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app.store.connection.database import SILENCE_SECONDS
from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.signal import Settings
from lagcast.pipeline import registry

CERTIFICATE_CHECKS = ("required", "optional", "none", "CERT_REQUIRED", "CERT_OPTIONAL", "CERT_NONE")


def _split(text: object) -> object:
    return [word.strip() for word in text.split(",") if word.strip()] if isinstance(text, str) else text


def _verified_urls(urls: str) -> str:
    """Each `rediss://` broker URL asks for the certificate and its host name to be checked, unless it says otherwise.

    kombu takes several URLs, with semicolons between them, and tries them in turn.
    """
    return ";".join(map(_verified, urls.split(";")))


def _verified(url: str) -> str:
    if not url.strip().lower().startswith("rediss://"):
        return url
    parts = urlsplit(url)
    options = dict(parse_qsl(parts.query))
    if options.setdefault("ssl_cert_reqs", "required") not in CERTIFICATE_CHECKS:
        raise ValueError("ssl_cert_reqs must be required, optional or none")
    if not options["ssl_cert_reqs"].lower().endswith("none"):
        options.setdefault("ssl_check_hostname", "true")  # Before redis 6, it is not the default.
    return parts._replace(query=urlencode(options)).geturl()


Words = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]


class Config(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="LAGCAST_", env_ignore_empty=True, frozen=True)

    database_url: str | None = Field(None, repr=False)
    broker_url: Annotated[str, AfterValidator(_verified_urls)] | None = Field(None, repr=False)
    write_keys: Words = Field((), repr=False)
    read_keys: Words = Field((), repr=False)
    cors_origins: Words = ()
    root_path: str = Field("", pattern=r"^(/[A-Za-z0-9_.~-]+)*/?$")
    log_format: Literal["json", "text"] | None = None
    data_dir: Path = Path("lagcast-data")
    methods: Words = ("auto", "quantile", "forest")
    workers: int = Field(2, ge=1)
    threads: int | None = Field(None, ge=1)  # read by lagcast.core.parallel; named here so that it is checked
    lease_seconds: float = Field(60, gt=0)
    sweep_seconds: float = Field(10, gt=0)
    file_wait_seconds: float = Field(300, gt=0, le=3600)
    upload_wait_seconds: float = Field(45, gt=0, le=3600)
    database_timeout_seconds: float = Field(SILENCE_SECONDS, ge=6, le=3600)
    keep_asked_seconds: float = Field(600, gt=0, le=10**8)
    keep_jobs_days: float = Field(14, gt=0, le=36_500)
    keep_models_days: float = Field(30, gt=0, le=36_500)
    keep_nowcasts_days: float = Field(7, gt=0, le=36_500)
    max_body_mb: int = Field(256, ge=1)
    max_expanded_mb: int = Field(Limits.expanded_mb, ge=1)
    max_rows: int = Field(Limits.rows, ge=1)
    max_series: int = Field(Limits.series, ge=1)
    max_pending_jobs: int = Field(2000, ge=1)
    max_asked_jobs: int = Field(200, ge=1)

    @classmethod
    def from_environment(cls) -> Self:
        try:
            config = cls()
        except ValidationError as error:
            first = error.errors()[0]
            remedy = f"{first['msg'].removeprefix('Value error, ')}."
            raise InvalidInput(f"LAGCAST_{str(first['loc'][0]).upper()} is not valid.", remedy) from None
        for name in config.methods:
            if name not in registry.METHODS:
                raise InvalidInput(f"LAGCAST_METHODS names {name!r}.", f"Use any of: {', '.join(registry.METHODS)}.")
        for origin in config.cors_origins:
            if not re.fullmatch(r"\*|https?://[^/\s*]+/?", origin):
                remedy = "Write each as https://HOST[:PORT], or use *."
                raise InvalidInput(f"LAGCAST_CORS_ORIGINS names {origin!r}.", remedy)
        return config

    @property
    def database(self) -> str:
        return self.database_url or f"sqlite:///{self.data_dir.resolve() / 'lagcast.db'}"

    @property
    def limits(self) -> Limits:
        return Limits(self.max_expanded_mb, self.max_rows, self.max_series)

    def default_methods(self, settings: Settings) -> tuple[str, ...]:
        usable = registry.supporting(settings)
        return tuple(name for name in self.methods if name in usable) or (usable[0],)
