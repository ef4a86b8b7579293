"""Sequential drug and vaccine safety monitoring."""
