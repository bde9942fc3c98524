"""Limits on rule files, far above real use. Past them a file is refused before any costly work."""

MAX_FILE_BYTES = 16 * 2**20
MAX_RULES = 10_000
MAX_DEPTH = 50  # brackets, function calls and operators inside one another
MAX_TERMS = 200_000  # names, values and operators in one rule
MAX_SQL_CHARACTERS = 32 * 2**20  # of one exported rule
MAX_ITEMS = 100  # of a sum of points
MAX_POINTS = 1_000  # of one item, up or down
MAX_WINDOW_DAYS = 3_660  # of a history value
