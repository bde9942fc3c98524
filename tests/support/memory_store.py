"""A stand-in for the Delta store, whose writes take seconds, for tests of what a night decides."""


class MemoryStore:
    def __init__(self):
        self.tables = {"runs": [], "rules": [], "rule_metrics": []}

    def nights(self, count, until=None):
        return [row for row in reversed(self.tables["runs"]) if until is None or row["as_of"] <= until][:count]

    def write(self, tables, after, as_of):
        for name, rows in self.tables.items():
            rows[:] = [row for row in rows if after and row["as_of"] <= after] + tables[name].to_pylist()
