"""Rules for other systems and readers."""
