"""Answers that change nothing in the store."""
