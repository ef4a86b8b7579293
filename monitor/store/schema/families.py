"""Families of watches."""
