"""Record types, and reading tables, dates and numbers as people save them."""
