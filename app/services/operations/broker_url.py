"""The broker's address, with what kombu must be told before it checks a certificate."""

from urllib.parse import parse_qsl, urlencode, urlsplit

REQUIREMENTS = ("required", "optional", "none", "CERT_REQUIRED", "CERT_OPTIONAL", "CERT_NONE")


def verified(urls: str) -> str:
    """Each `rediss://` URL asks for the certificate and its host name to be checked, unless it says otherwise.

    kombu takes several URLs, with semicolons between them, and tries them in turn.
    """
    return ";".join(map(_verified, urls.split(";")))


def _verified(url: str) -> str:
    if not url.strip().lower().startswith("rediss://"):
        return url
    parts = urlsplit(url)
    options = dict(parse_qsl(parts.query))
    if options.setdefault("ssl_cert_reqs", "required") not in REQUIREMENTS:
        raise ValueError("ssl_cert_reqs must be required, optional or none")
    if not options["ssl_cert_reqs"].lower().endswith("none"):
        options.setdefault("ssl_check_hostname", "true")  # Before redis 6, it is not the default.
    return parts._replace(query=urlencode(options)).geturl()
