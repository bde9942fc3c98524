"""A rule set with every action, and a table on which each outcome is known."""

import itertools

import pyarrow as pa

from riff_spark import RuleSet

TEXT = """look: a > 0
stop: b > 0 THEN DECLINE
trust: c > 0 THEN ALLOW
again: a > 1 THEN REVIEW"""
RULES = RuleSet.from_text(TEXT)
ROWS = list(itertools.product([0, 1, 2, None], [0, 1, None], [0, 1, None]))
TABLE = pa.table({"id": range(len(ROWS)), **dict(zip("abc", map(list, zip(*ROWS, strict=True)), strict=True))})
ACTIONS = ["allow" if c else "decline" if b else "review" if a else None for a, b, c in ROWS]
ALERTS = [action in ("review", "decline") for action in ACTIONS]
