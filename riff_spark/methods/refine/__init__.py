"""An analyst's way to write a rule: find an anomaly, then exclude its innocent explanations."""
