"""The API of a `Service` on a real port, for clients that need one. It spares them the start of a process."""

import threading
from contextlib import contextmanager

import uvicorn

from app.api.protocol import server_config
from tests.harness.servers import eventually, free_port


@contextmanager
def listening(api, port=None):
    """Its URL."""
    port = port or free_port()
    server = uvicorn.Server(server_config(api, port=port, loop="asyncio"))
    (thread := threading.Thread(target=server.run, daemon=True)).start()
    try:
        eventually(lambda: server.started)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.should_exit = True
        thread.join()
