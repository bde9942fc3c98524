"""Type and evaluate a rule."""
