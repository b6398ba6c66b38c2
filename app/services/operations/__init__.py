"""Running an installation: its settings, logs, metrics and readiness."""
