"""Mathematics on numpy and scipy alone. docs/formulas.md lists the three main papers."""
