"""Judge live rules over time."""
