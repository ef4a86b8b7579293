"""Readers that turn a feed's bytes into records."""
