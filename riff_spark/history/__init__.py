"""Compute history values from events."""
