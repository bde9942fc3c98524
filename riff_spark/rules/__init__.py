"""The rule language: conditions, rules and rule sets, with JSON, text and SQL in and out."""
