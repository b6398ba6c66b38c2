"""Reaching the database: transactions, bulk transfers, and probes of its health."""
