"""Changing a history: pushes, their checks, removals and undos."""
