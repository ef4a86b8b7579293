"""Boundaries and operating characteristics before any data."""
