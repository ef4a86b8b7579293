"""Error budgets across watches, screens and negative controls."""
