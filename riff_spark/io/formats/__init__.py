"""Files as Arrow tables. A cell of a text file stays text here."""
