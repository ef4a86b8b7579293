"""What every kind of record shares on its way to totals."""
