"""Lagcast: nowcasts for counts that are still being revised."""

__version__ = "0.1.0"
