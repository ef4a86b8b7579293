"""Count rows to totals."""
