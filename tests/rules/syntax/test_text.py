"""Rules as text: what is printed reads back, and a mistake is found where it stands."""

import random
import textwrap

import duckdb
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riff_spark import InputError, RuleSet
from riff_spark.columns import Column, TextReading
from riff_spark.rules.conditions import CategorySet, Comparison, Interval, NullTest, SqlCondition
from riff_spark.rules.export.dialects import DIALECTS
from riff_spark.rules.export.python import python_module
from riff_spark.rules.export.words import in_words
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.rule import Rule
from riff_spark.rules.subjects import ColumnValue, Elapsed, Hour, Ratio, Weekday
from riff_spark.rules.syntax.limits import MAX_DEPTH, MAX_RULES, MAX_TERMS
from tests.support.random_rules import (
    COLUMNS,
    PLAIN_COLUMNS,
    awkward_table,
    plain_table,
    random_condition_text,
    random_rules,
)

AMOUNT, COUNTRY = ColumnValue("amount"), ColumnValue("country")
PRINTED = [
    (
        Rule([Interval(AMOUNT, 220.0), CategorySet(COUNTRY, ["RO", "NG"])]),
        "amount > 220 AND country IN ('NG', 'RO')",
        "Alert when amount is over 220 and country is “NG” or “RO”.",
    ),
    (
        Rule([Interval(AMOUNT, 2e-6, 5, missing=True)]),
        "(amount > 0.000002 AND amount <= 5) OR amount IS NULL",
        "Alert when amount is over 0.000002 and at most 5 (or missing).",
    ),
    (
        Rule([Comparison("ip", "home", "!=")], [[CategorySet(ColumnValue("verified"), [True])], [NullTest(AMOUNT)]]),
        "ip != home AND NOT (verified = TRUE AND verified IS NOT NULL) AND amount IS NOT NULL",
        "Alert when ip differs from home, unless verified is true; or amount is missing.",
    ),
    (
        Rule(
            [
                Interval(Ratio("amount", "avg amount"), 3),
                Interval(Elapsed("a", "b"), high=7200),
                Interval(Weekday("b"), 5),
            ]
        ),
        'amount / "avg amount" > 3 AND seconds_between(a, b) <= 7200 AND day_of_week(b) > 5',
        "Alert when amount divided by avg amount is over 3, the time from a to b is at most 2 hours, "
        "and b is on a Saturday or Sunday.",
    ),
    (
        Rule([Interval(Hour("order"), high=5), SqlCondition("email not like '%.gov' or not known")]),
        """hour("order") <= 5 AND (email NOT LIKE '%.gov' OR NOT known)""",
        "Alert when the hour of order is at most 5 and (email does not end with “.gov” or known is false).",
    ),
]


def ids(rules):
    return [rule.id for rule in rules]


@pytest.mark.parametrize(("rule", "text", "words"), PRINTED)
def test_rules_print_as_an_analyst_writes_them(rule, text, words):
    assert (rule.to_text(), in_words(rule)) == (text, words)


def test_sql_has_guards_only_where_a_type_needs_them():
    def sql(column, text, dialect="spark"):
        return RuleSet.from_text(text).bind({"x": column}).to_sql(dialect)

    double, cents = Column(name="x", type="double"), Column(name="x", type="decimal", precision=18, scale=2)
    assert sql(double, "x <= 1.9") == "x <= 1.9"
    assert sql(double, "x > 1.9") == "x > 1.9 AND NOT isnan(x)"
    assert sql(Column(name="x", type="integer"), "x > 2.5") == "x > 2.5"
    assert sql(Column(name="x", type="float"), "x <= 1.9") == "CAST(x AS DOUBLE) <= 1.9"
    assert sql(cents, "x >= 99.99", "duckdb") == "x >= 99.99"
    assert sql(Column(name="x", type="string", path=("card", "a b")), "x = 'a'") == "card.`a b` = 'a'"
    assert {RuleSet().to_sql(dialect) for dialect in DIALECTS} == {"FALSE"}


def test_learned_rules_read_back_with_their_ids_and_meaning():
    rules, table = random_rules(seed=11, count=400), awkward_table(11)
    again = RuleSet.from_text(rules.to_text())
    assert ids(again) == ids(rules)
    assert np.array_equal(fired(again, table), fired(rules, table))  # the text carries the zones too
    assert not any(isinstance(condition, SqlCondition) for rule in again for condition in rule.conditions)
    assert ids(again.bind(COLUMNS)) == ids(rules)
    assert RuleSet.from_json(rules.to_json()) == rules


def test_hand_written_rules_read_back_from_text_and_json():
    rng, table = random.Random(12), plain_table(12)
    rules = RuleSet.from_text("\n".join(random_condition_text(rng) for _ in range(300))).bind(PLAIN_COLUMNS)
    for again in (RuleSet.from_text(rules.to_text()), RuleSet.from_json(rules.to_json())):
        assert ids(again) == ids(rules)
        assert np.array_equal(fired(again, table), fired(rules, table))


@settings(max_examples=200)
@given(
    st.text(min_size=1),
    st.text(min_size=1),
    st.text(),
    st.floats(allow_nan=False, allow_infinity=False) | st.integers(),
)
def test_any_name_and_value_reads_back(rule_name, name, value, bound):
    rule = Rule([CategorySet(ColumnValue(name), [value]), Interval(ColumnValue(name + "2"), bound)], name=rule_name)
    text = RuleSet([rule]).to_text()
    assert text.isprintable()
    assert RuleSet.from_text(text).rules == (rule,)


def test_text_keeps_how_columns_were_read():
    column = Column(name="día", type="date", reading=TextReading(date_order="dmy"))
    rules = RuleSet([Rule([Interval(Weekday("día"), 5)])], [column])
    assert RuleSet.from_text(rules.to_text()) == rules


def test_an_id_comes_from_content_alone():
    same = "a > 1 AND a <= 2 AND b IN ('x', 'y')\nname: b in ('y','x') and (a <= 2.0 and a > 1e0) -- note"
    assert len(set(ids(RuleSet.from_text(same)))) == 1
    different = [
        "a > 1",
        "a >= 1",
        "a > 2",
        "b > 1",
        "a = 1",
        "a = '1'",
        "a = TRUE",
        "a > 1 OR a IS NULL",
        "NOT (a > 1)",
    ]
    assert len(set(ids(RuleSet.from_text("\n".join(different))))) == len(different)


def test_names_comments_and_continued_lines():
    text = """
    -- heading: not a name
    Bob's rule (v2): t = '10:00 -- not a comment';   -- note
    /* a block
       comment */
    `a b` > 1
        -- between
        AND c::double < 2
    "x: y": card.age <> 3
    """
    rules = RuleSet.from_text(text)
    assert [(rule.name, rule.to_text()) for rule in rules] == [
        ("Bob's rule (v2)", "t = '10:00 -- not a comment'"),
        (None, '"a b" > 1 AND CAST(c AS DOUBLE) < 2'),
        ("x: y", '"card.age" != 3'),
    ]


@pytest.mark.parametrize(
    "rule",
    [
        "a > 1 AND\n  b < 2 OR -- why\n\n  c",
        "a IN (\n  'x:',\n  'y'\n)",
        "a IN ('x'\n, 'y')",
        "(\n  a > 1\n  AND b <\n  2\n) OR c",
        "name:\n  a > 1\n  AND b",
        "CASE\n  WHEN a THEN\n    1\n  ELSE 2\nEND > b",
    ],
)
@pytest.mark.parametrize("margin", ["", "    "])
def test_a_rule_laid_out_as_in_a_query_is_one_rule(rule, margin):
    laid_out = RuleSet.from_text(textwrap.indent(f"first\n{rule}\n  last", margin))
    flat = rule.replace("-- why", "").replace("\n", " ")
    assert laid_out == RuleSet.from_text(f"first\n{flat}\nlast")


@pytest.mark.parametrize("text", ["  one: a AND\n  b", "a AND\n  two: b"])
def test_a_dangling_and_does_not_swallow_the_next_rule(text):
    with pytest.raises(InputError, match="^line 1, .*end of the line"):
        RuleSet.from_text(text)


@pytest.mark.parametrize(
    ("line", "position", "problem"),
    [
        ("amount > ", 10, "expected a column.*end of the line"),
        ("big: amount > > 5", 15, "found '>'"),
        ("amount > 5 AND", 15, "end of the line. To go on in the next line, indent"),
        ("amount => 5", 8, "Write >="),
        ("amount > 1,000", 11, "no thousands separator"),
        ("amount > $100", 10, "plain number"),
        ("WHERE amount > 5", 1, "the part after WHERE"),
        ("a RLIKE 'x.*'", 3, "use LIKE"),
        ("power(a, 2) > 1", 1, r"Use x \* x"),
        ("count(*) > 3", 1, "count.BY card LAST 1 DAY"),
        ("(amount > 5", 12, r"expected '\)'"),
        ("amount > 5)", 11, "expected AND, OR"),
        ("amount 5", 8, "expected AND, OR"),
        ("country = 'NG", 11, "never closed"),
        ("country = ‘NG’", 11, "curly quote"),
        ("a > 1 && b > 2", 7, "write AND"),
        ("a > 1,5", 6, "found ','"),
        ("1 < a < 5", 7, "cannot be chained"),
        ("a IN ()", 7, "expected a column"),
        ("a IN (1, 'x')", 10, "is text, but a number"),
        ("a + 1", 1, "true or false is needed"),
        ("a > 1e999", 5, "too large"),
        ("3ds = 1", 1, "double quotes"),
        ("lowr(a) = 'x'", 1, "Did you mean 'lower'"),
        ("abs(a, b) > 1", 1, "takes 1 argument"),
        ("dayofweek(t) = 1", 1, "day_of_week"),
        ("t > DATE '2025-13-01'", 5, "not a time"),
        ("a LIKE b", 8, "single quotes"),
        ("name:", 6, "end of the line"),
        ("a = U&'\\D800'", 5, "code of a character"),
        ("a > 1; DROP TABLE t", 8, "one condition"),
        ("a IN (SELECT a FROM t)", 7, "one condition"),
        ("a > (select 1)", 6, "one condition"),
        ("EXISTS (SELECT 1)", 1, "one condition"),
        ("SELECT * FROM t WHERE a > 1", 1, "one condition"),
        ("DROP TABLE t", 1, "one condition"),
        ("a > 1 UNION SELECT 1", 7, "one condition"),
        ("reflect('java.lang.Math', 'abs', 1) = 1", 1, "not allowed"),
        ("rand() < 0.5", 1, "not allowed"),
        ("median(a) > 1", 1, "not allowed"),
        ("a > ${x}", 5, "cannot stand here"),
        ("a > 1 /* open", 7, "never closed"),
    ],
)
def test_a_mistake_is_reported_with_its_line_and_position(line, position, problem):
    with pytest.raises(InputError, match=f"^line 3, position {position}: .*{problem}"):
        RuleSet.from_text(f"ok > 1\n\n{line}\nok > 2")


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("(" * 100_000 + "a", "nested too deeply"),
        ("NOT " * 100_000 + "a", "nested too deeply"),
        ("- " * 100_000 + "a > 1", "nested too deeply"),
        ("a" + " + a" * 5000 + " > 1", "nested too deeply"),
        ("a" + "::double" * 5000 + " > 1", "nested too deeply"),
        ("(" * 22 + "a" + " BETWEEN b AND c)" * 22, "too long"),
        ("a IN (" + "1," * MAX_TERMS + "1)", "too long"),
        ("a\n" * (MAX_RULES + 1), "too many rules"),
    ],
    ids=range(8),
)
def test_limits(text, problem):
    with pytest.raises(InputError, match=problem):
        RuleSet.from_text(text)


def use_in_every_way(rules):
    rules = rules.bind(PLAIN_COLUMNS)
    assert ids(RuleSet.from_text(rules.to_text())) == ids(RuleSet.from_json(rules.to_json())) == ids(rules)
    table, module = plain_table(0, rows=12), {}
    exec(python_module(rules), module)
    assert [module["riff_alert"](event) for event in table.to_pylist()] == fired(rules, table).any(axis=0).tolist()
    assert all(map(in_words, rules)) and rules.to_sql("duckdb")


@pytest.mark.parametrize("form", ["round({}, 1)", "coalesce({}, 1)", "(1 - {})", "-({})", "CASE WHEN flag THEN {} END"])
def test_the_deepest_rule_allowed_works_everywhere(form):
    text = "x"
    for _ in range(MAX_DEPTH - 1):
        text = form.format(text)
    use_in_every_way(RuleSet.from_text(text + " > 0"))


def test_sql_that_would_explode_in_size_is_refused():
    with pytest.raises(InputError, match="nests too many functions"):
        RuleSet.from_text("floor(" * 40 + "x" + ")" * 40 + " > 1").to_sql()


def mutated(rng):
    pieces = ["NULL", "ts", "d", "s", "x", "n", "flag", "TRUE", "''", "'2024-03-10'", "'5'", "INTERVAL 1 DAY", "1e308"]
    pieces += [
        "9223372036854775807",
        "-",
        "+",
        "(",
        ")",
        ",",
        "NOT",
        "||",
        "%",
        "=",
        "DATE '0001-01-01'",
        "\n",
        "'",
        ":",
    ]
    words = random_condition_text(rng, depth=2).replace("(", "( ").replace(")", " )").replace(",", " ,").split(" ")
    for _ in range(rng.randint(1, 2)):
        position = rng.randrange(len(words))
        words[position : position + rng.choice([0, 1, 1, 1])] = [rng.choice(pieces)]
    return " ".join(words)


def test_fuzzed_text_is_refused_clearly_or_works_everywhere():
    rng, accepted = random.Random(13), 0
    for _ in range(1200):
        try:
            rules = RuleSet.from_text(mutated(rng)).bind(PLAIN_COLUMNS)
        except InputError:
            continue
        use_in_every_way(rules)
        accepted += 1
    assert 40 < accepted < 600


@pytest.mark.parametrize("text", ["hour(NULL) IS NULL", "ts < NULL + INTERVAL 1 DAY OR flag", "'a' IS NULL OR flag"])
@pytest.mark.filterwarnings("error::SyntaxWarning")
def test_constants_in_odd_places(text):
    rules, table = RuleSet.from_text(text), plain_table(0, rows=12)
    use_in_every_way(rules)
    found = duckdb.from_arrow(table).select(rules.bind(PLAIN_COLUMNS).to_sql("duckdb")).fetchall()
    assert [bool(row[0]) for row in found] == fired(rules, table)[0].tolist()


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("a > 1\ns ILIKE '\ud800'", "line 2, position 10.*wrong encoding"),
        ("INTERVAL 3 DAY = y", "y cannot be compared"),
    ],
)
def test_what_fuzzing_found_is_an_input_error(text, told):
    with pytest.raises(InputError, match=told):
        RuleSet.from_text(text)
