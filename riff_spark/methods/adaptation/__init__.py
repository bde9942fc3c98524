"""Carry rules from one market to another, after GOLDRUSH (Jarovsky, Milo, Novgorodov and Tan)."""
