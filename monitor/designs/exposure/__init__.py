"""Doses and person-time as denominators: from rows, to `spans`, to `daily` amounts, to a path."""
