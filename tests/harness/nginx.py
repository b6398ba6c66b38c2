"""A real nginx in front of the service."""

import os
import re
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.harness import programs
from tests.harness.listening import listening
from tests.harness.processes import ROOT
from tests.harness.servers import eventually, free_port


@contextmanager
def as_in_the_manual(api):
    """The URL of `api` behind the manual's own configuration."""
    [block] = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs/deploying.md").read_text(), re.DOTALL)
    with listening(api) as url, serving(block.replace("http://127.0.0.1:8000", url)) as site:
        yield f"{site}/lagcast"


@contextmanager
def serving(locations):
    """The URL of a server with these `location` blocks."""
    program = programs.installed("nginx", "nginx")
    port, kinds = free_port(), ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    with tempfile.TemporaryDirectory(prefix="lagcast-nginx-") as folder:
        Path(folder, "nginx.conf").write_text(f"""
            daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
            http {{
                access_log off; {" ".join(f"{kind}_temp_path {kind};" for kind in kinds)}
                server {{ listen 127.0.0.1:{port}; {locations} }}
            }}""")
        with subprocess.Popen([program, "-p", folder + os.sep, "-c", "nginx.conf", "-e", "stderr"]) as process:

            def listens():
                assert process.poll() is None, "nginx did not start"
                with socket.socket() as probe:
                    return probe.connect_ex(("127.0.0.1", port)) == 0

            try:
                eventually(listens)
                yield f"http://127.0.0.1:{port}"
            finally:
                process.kill()
