"""Case reports."""
