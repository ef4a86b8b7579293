"""Groups of terms, from the user's own dictionaries."""
