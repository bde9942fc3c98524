"""Suggest values that are worth testing."""
