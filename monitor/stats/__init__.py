"""Mathematics on numpy and scipy alone: no clock, I/O or config."""
