"""A revision history, and how a log of pushes makes one."""
