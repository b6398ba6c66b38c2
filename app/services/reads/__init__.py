"""Answering readers from what is stored."""
