"""Use cases. The API, the command line and both kinds of worker call these."""
