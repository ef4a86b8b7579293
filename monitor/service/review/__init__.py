"""What people decide and correct, on the record."""
