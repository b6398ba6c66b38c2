"""The service: the API, the commands and their store, built on the library `lagcast`."""

from lagcast import __version__ as __version__
