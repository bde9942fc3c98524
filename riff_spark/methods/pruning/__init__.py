"""Pruning: the few rules of a large base that do its work."""
