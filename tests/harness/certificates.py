"""Self-signed certificates, for servers that a test starts."""

import subprocess
from pathlib import Path
from typing import NamedTuple

from tests.harness import programs


class Certificate(NamedTuple):
    file: Path  # It is its own authority.
    key: Path


def self_signed(folder, name):
    """For a host's name, such as `DNS:localhost` or `IP:127.0.0.1`."""
    made = Certificate(folder / "certificate.pem", folder / "key.pem")
    command = [programs.installed("openssl", "openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"]
    command += ["-subj", "/CN=test", "-addext", f"subjectAltName={name}", "-out", made.file, "-keyout", made.key]
    subprocess.run(command, check=True, capture_output=True)
    return made
