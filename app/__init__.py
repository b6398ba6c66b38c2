"""The service: the API, the commands and their store, built on the library `lagcast`."""

from app import aliases
from lagcast import __version__ as __version__

aliases.install()
