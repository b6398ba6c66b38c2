"""Alembic migrations. `lagcast migrate` applies them."""
