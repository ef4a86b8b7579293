"""Schema, migrations and queries. All the SQL is here."""
