"""Nightly's Delta tables."""
