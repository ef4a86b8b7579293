"""Alembic's scripts, which `store/migrating.py` runs."""
