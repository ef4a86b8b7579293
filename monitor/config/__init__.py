"""YAML and the environment to validated settings."""
