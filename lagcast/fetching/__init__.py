"""Addresses and git repositories, for the commands and the functions. The service never imports this."""
