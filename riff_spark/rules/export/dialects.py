"""The databases that rules are written for: what each lacks, and how it quotes names and text."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import groupby
from typing import Literal, NoReturn

from sqlglot.dialects.dialect import Dialect as GlotDialect

from riff_spark.errors import InputError, suggest
from riff_spark.rules.export.spellings import FORMS
from riff_spark.rules.expression import CLOCK_PARTS
from riff_spark.rules.syntax.limits import MAX_SQL_CHARACTERS
from riff_spark.rules.syntax.text import ATOM, PLAIN_NAME, RESERVED, Printed, quoted

NameCase = Literal["exact", "lower", "upper"]

_TABLE_PART = re.compile(r""""(?:[^"]|"")+"|`(?:[^`]|``)+`|[^."`][^.]*""")
_SNOWFLAKE_RESERVED = frozenset(
    """ACCOUNT ALTER CONNECT CONNECTION CURRENT DATABASE DELETE DROP FOLLOWING GSCLUSTER INCREMENT INSERT ISSUE MINUS OF
    ORGANIZATION QUALIFY REGEXP REVOKE RLIKE ROW ROWS SAMPLE SCHEMA SET START TRIGGER TRY_CAST UPDATE VALUES VIEW
    WHENEVER""".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Dialect:
    name: str
    extremes_skip_nulls: bool = False  # whether greatest and least ignore NULL arguments
    has_nan: bool = True
    knows_case: bool = True  # whether lower and upper are sure to change letters outside ASCII
    lacks: Mapping[str, str] = field(default_factory=dict)  # operator -> what a rule with it does
    name_case: NameCase | None = None  # how the table spells its columns; None for the database's habit

    @property
    def forms(self) -> Mapping[str, str]:
        return FORMS[self.name]

    def form(self, name: str, *args: Printed | str) -> Printed:
        """A call of an operator or function. An argument given as text needs no brackets."""
        form = self.forms.get(name, name + "({all})")
        enclosed = all(form.count(f"{{{at}}}") == _enclosed_uses(form, at) for at in range(len(args)))
        texts = [each if isinstance(each, str) else each.text if enclosed else each.within(ATOM) for each in args]
        text = form.format(*texts, all=", ".join(texts))
        if len(text) > MAX_SQL_CHARACTERS:  # some forms repeat an argument, so nesting multiplies their length
            raise InputError(f"A rule nests too many functions to be written as {self.name} SQL. Simplify it.")
        return Printed(text)

    def refuse(self, what: str, remedy: str = "") -> NoReturn:
        remedy = remedy or "Export it for spark, duckdb, postgres, snowflake or bigquery."
        raise InputError(f"{what}, which cannot be translated to {self.name}. {remedy}")

    def identifier(self, name: str) -> str:
        name = {"lower": name.lower(), "upper": name.upper()}.get(self.name_case or "", name)
        if not PLAIN_NAME.fullmatch(name) or self.name in ("trino", "mysql", "sqlite"):
            return self._quoted(name)
        if self.name == "snowflake" and not self.name_case and name.upper() in _keywords(self.name):
            return self._quoted(name.upper())  # as Snowflake would store the bare name
        stored = {"postgres": name.lower(), "snowflake": name.upper() if self.name_case else name}.get(self.name, name)
        return name if stored == name and name.upper() not in _keywords(self.name) else self._quoted(name)

    def reference(self, path: tuple[str, ...]) -> str:
        """A column, or a field of a struct."""
        if path[1:] and self.name in ("mysql", "sqlite"):
            self.refuse(f"{'.'.join(path)} is a field of a struct")
        fields = replace(self, name_case="exact") if self.name == "snowflake" else self  # keys of JSON keep their case
        text = self.identifier(path[0])
        for name in path[1:]:
            text = self.forms["field"].format(text, fields.identifier(name))
        return self._unexpanded(text)

    def table(self, name: str) -> str:
        """A table's name, perhaps after its catalog and schema. A part in quotes is taken letter for letter."""
        parts = _TABLE_PART.findall(name)
        if not parts or ".".join(parts) != name:
            raise InputError(f'{name!r} is not a table\'s name. Write it as payments, risk.payments or "a.b".payments.')
        spelled = (
            self._quoted(part[1:-1].replace(part[0] * 2, part[0])) if part[0] in '"`' else self.identifier(part)
            for part in parts
        )
        return self._unexpanded(".".join(spelled))

    def string(self, text: str) -> str:
        if self.name in ("spark", "bigquery", "snowflake"):
            escaped = _backslashed(text, "'")
            return "'" + (escaped.replace("$", "\\u0024") if self.name == "spark" else escaped) + "'"
        if self.name == "mysql":  # whatever the connection's character set, and whether or not a backslash escapes
            plain = text.isprintable() and "\\" not in text
            return "_utf8mb4" + (quoted(text, "'") if plain else f" X'{text.encode().hex()}'")
        if text.isprintable() or self.name == "trino":
            return quoted(text, "'")
        code = "char" if self.name == "sqlite" else "chr"
        runs = ((printable, "".join(run)) for printable, run in groupby(text, str.isprintable))
        pieces = (
            self.string(run) if printable else " || ".join(f"{code}({ord(c)})" for c in run) for printable, run in runs
        )
        return f"({' || '.join(pieces)})"

    def _quoted(self, name: str) -> str:
        if self.name == "bigquery":  # its quoted names take the escapes of its strings
            return "`" + _backslashed(name, "`") + "`"
        mark = "`" if self.name in ("spark", "mysql", "sqlite") else '"'  # SQLite reads an unknown "name" as text
        return mark + name.replace(mark, mark * 2) + mark

    def _unexpanded(self, name: str) -> str:
        """Spark replaces ${...} anywhere in a query, and only a string can escape the dollar sign."""
        return f"IDENTIFIER({self.string(name)})" if self.name == "spark" and "${" in name else name


_TIME_ARITHMETIC = (*CLOCK_PARTS, "wall_clock", "shift", "seconds_between", "seconds_between_instants", "days_between")
_NAMED_ZONES = {"named_zone": "reads the clock in a named time zone"}
_SPARK = Dialect("spark", extremes_skip_nulls=True)
_TRINO = Dialect("trino", lacks=dict.fromkeys(_TIME_ARITHMETIC, "computes with times"))
DIALECTS = {
    "spark": _SPARK,
    "databricks": _SPARK,
    "duckdb": Dialect("duckdb", extremes_skip_nulls=True),
    "postgres": Dialect("postgres", extremes_skip_nulls=True, knows_case=False),
    "snowflake": Dialect("snowflake"),
    "bigquery": Dialect("bigquery"),
    **dict.fromkeys(("athena", "presto", "trino"), _TRINO),
    "mysql": Dialect("mysql", has_nan=False, knows_case=False, lacks=_NAMED_ZONES),
    "sqlite": Dialect(
        "sqlite",
        has_nan=False,
        knows_case=False,
        lacks=_NAMED_ZONES | {"any_letter": "needs lower or upper for letters outside ASCII"},
    ),
}


def dialect_named(name: str | Dialect, name_case: NameCase | None = None) -> Dialect:
    if isinstance(name, Dialect):
        return name
    key = name.lower().replace("postgresql", "postgres").replace("mariadb", "mysql")
    if key not in DIALECTS:
        hint = suggest(key, DIALECTS)
        raise InputError(f"Unknown SQL dialect {name!r}.{hint} The dialects are {', '.join(DIALECTS)}.")
    return replace(DIALECTS[key], name_case=name_case)


@cache
def _keywords(name: str) -> frozenset[str]:
    dialect = GlotDialect.get_or_raise(name)
    words = {*dialect.tokenizer_class.KEYWORDS, *dialect.generator_class.RESERVED_KEYWORDS}
    return RESERVED | {word.upper() for word in words} | (_SNOWFLAKE_RESERVED if name == "snowflake" else set())


def _backslashed(text: str, mark: str) -> str:
    """Spark 4.0 reads a doubled quote as nothing, so these dialects get backslashes."""
    text = text.replace("\\", "\\\\").replace(mark, "\\" + mark)
    return "".join(c if c.isprintable() or ord(c) > 0xFFFF else f"\\u{ord(c):04X}" for c in text)


@cache
def _enclosed_uses(form: str, position: int) -> int:
    """How often a form has the argument alone between brackets, commas or keywords, where it needs no brackets."""
    return len(re.findall(rf"(?:\(|, |FROM )\{{{position}\}}(?=\)|,| AS )", form))
