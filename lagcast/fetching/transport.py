"""The way to a service or a source: directly or through a proxy, and with which certificates."""

import ipaddress
import os
import socket
import ssl
from contextlib import suppress
from urllib.request import getproxies, proxy_bypass

import httpx

from lagcast.core.errors import Unreachable


def create(proxy: httpx.Proxy | None, is_encrypted: bool) -> httpx.HTTPTransport:
    try:
        return httpx.HTTPTransport(proxy=proxy, trust_env=is_encrypted)
    except OSError as error:
        cause = f"The certificates in {os.environ.get('SSL_CERT_FILE')} cannot be read: {error.strerror}."
        raise Unreachable(cause, "Set SSL_CERT_FILE to a PEM file, or unset it.") from None


def proxy_for(url: httpx.URL) -> httpx.Proxy | None:
    """As the environment says, but never for this machine: a proxy would see the key, and reach its own loopback.

    httpx would set up every proxy that is named, and fail on one that this address has no use for.
    """
    proxies = getproxies()
    scheme = url.scheme if url.scheme in proxies else "all"
    if scheme not in proxies or not url.host or _is_this_machine(url.host) or _is_exempt(url, proxies.get("no", "")):
        return None
    try:
        return httpx.Proxy(proxies[scheme] if "://" in proxies[scheme] else f"http://{proxies[scheme]}")
    except (ValueError, httpx.InvalidURL):  # Their text may hold the proxy's password.
        remedy = f"Write it as http://HOST:PORT or socks5://HOST:PORT, or add {url.host} to NO_PROXY."
        raise Unreachable(f"The proxy in {scheme.upper()}_PROXY cannot be used.", remedy) from None


def is_private(url: httpx.URL) -> bool:
    """Whether nobody on the way can read a request."""
    return url.scheme == "https" or _is_this_machine(url.host)


def _is_this_machine(host: str) -> bool:
    with suppress(OSError, ValueError):
        host = socket.inet_ntoa(socket.inet_aton(host))  # 127.1 is short for 127.0.0.1.
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


def _is_exempt(url: httpx.URL, no_proxy: str) -> bool:
    """Python knows hosts, domains and the system's own exceptions. httpx allows a scheme too, and curl a network."""
    hosts = url.host, url.netloc.decode()
    for entry in map(str.strip, no_proxy.split(",")):
        if entry == "*" or entry in (f"{scheme}://{host}" for scheme in (url.scheme, "all") for host in hosts):
            return True
        with suppress(ValueError):
            if ipaddress.ip_address(url.host) in ipaddress.ip_network(entry, strict=False):
                return True
    return bool(proxy_bypass(url.netloc.decode()))


def tls_refusal(error: httpx.ConnectError, address: str) -> Unreachable | None:
    """If the handshake would fail in the same way again. One that was cut short may not."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLError):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        remedy = "Check the option `url`. If your own authority signed it, set SSL_CERT_FILE to that one's certificate."
        return Unreachable(f"The certificate of {address} is not trusted: {cause.verify_message.rstrip('.')}.", remedy)
    if type(cause) is ssl.SSLError and "INTERNAL_ERROR" not in str(cause):
        remedy = "Check the option `url`. Lagcast itself speaks http://, and https:// needs a proxy in front of it."
        return Unreachable(f"No encrypted connection can be made to {address}: {cause.reason}.", remedy)
    return None
