"""How each field of a table is read."""
