"""Figures for a rule set: counts, intervals, the approval sheet, drift."""
