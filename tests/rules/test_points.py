"""Points rules in the language. The random rules of the other tests hold their meaning and their exports."""

import json
from pathlib import Path

import pandas as pd
import pytest

from riff_spark import InputError, RuleSet, explain
from riff_spark.rules.export.words import in_words

SAMPLE = Path(__file__).parents[1] / "samples" / "rules_v2_points.json"
TABLE = """signs:
  3 IF housing = 'rented'
+ 2 IF (age >= 18 AND age < 25)
+ 2 IF (likeness < 0.2 OR likeness IS NULL)
- 1 IF verified
>= 4 THEN REVIEW"""
RULES = RuleSet.from_text(TABLE)
ROWS = pd.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "housing": ["rented", None, "rented", "owned"],
        "age": [20, 20, None, 20],
        "likeness": [0.9, None, 0.9, 0.1],
        "verified": [True, None, False, True],
    }
)


def test_it_prints_as_a_table_and_a_missing_value_scores_only_where_an_item_says_so():
    assert RULES.to_text() == f"{TABLE}  -- {RULES[0].id}"
    assert RULES.apply(ROWS)["riff_alert"].tolist() == [True, True, False, False]
    assert RULES.condition_count == 4
    assert in_words(RULES[0]).startswith("Alert when the points add up to 4 or more (3 if housing is “rented”; 2 if")


@pytest.mark.parametrize(
    "text",
    [
        "3 if a > 1 and a <= 5  +  2 if b  >= 4",
        "2 IF b + 3 IF a > 1 AND a <= 5 > 3;",
        "(3 IF a > 1 AND a <= 5 + 2 IF b) >= 4 THEN DECLINE",
        "x: 3 IF a > 1 AND a <= 5 +\n2 IF b -- why\n>= 4",
        "x:\n  2 IF b\n\n  +3 IF a > 1\n  AND a <= 5\n  >= 4",
    ],
)
def test_each_spelling_is_the_same_rule(text):
    before, rule, after = RuleSet.from_text(f"a > 0\n{text}\n-a > 0")
    assert rule.id == RuleSet.from_text("(3 IF (a > 1 AND a <= 5) + 2 IF b) >= 4")[0].id
    assert rule.conditions[0].threshold == 4 and (before.to_text(), after.to_text()) == ("a > 0", "-a > 0")


def test_points_and_threshold_are_part_of_the_id():
    texts = ["1 IF a + 2 IF b >= 2", "2 IF a + 1 IF b >= 2", "1 IF a + 2 IF b >= 3", "1 IF a + 1 IF a + 2 IF b >= 2"]
    assert len({rule.id for rule in RuleSet.from_text("\n".join(texts))}) == 4


def test_a_table_may_go_on_with_other_conditions():
    [rule] = RuleSet.from_text("1 IF a\n+ 1 IF b > 2\n>= 2\nAND amount > 100")
    assert rule.to_text() == "(1 IF a + 1 IF b > 2) >= 2 AND amount > 100"


def test_version_2_is_written_only_where_it_is_needed():
    assert RuleSet.load(SAMPLE) == RULES and RULES.to_json() == SAMPLE.read_text()
    texts = ("(1 IF a + 1 IF b) < 1", "CASE WHEN a THEN 1 ELSE 0 END + CASE WHEN b THEN 1 ELSE 0 END >= 1")
    assert [json.loads(RuleSet.from_text(text).to_json())["format_version"] for text in texts] == [2, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 IF a + 2 IF b", "line 1, position 16: a sum of points needs a threshold"),
        ("x > 1 AND 1 IF a + 2 IF b >= 2", "position 11: put the sum of points in brackets"),
        ("1 IF a > 3 + 2 IF b", "threshold last"),
        ("1 IF a 2 IF b >= 2", "put + between"),
        ("0.5 IF a + 2 IF b >= 2", "Points are whole numbers"),
        ("0 IF a >= 2", "from 1 to 1,000 points"),
        ("9" * 5000 + " IF a >= 2", "from 1 to 1,000 points"),
        ("1 IF a" + " + 1 IF a" * 100 + " >= 2", "at most 100 items"),
        ("1 IF a + 1 >= 2", "true or false is needed"),
        ("(1 IF a + 1 IF b)", "true or false is needed"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_are_named(text, words):
    with pytest.raises(InputError) as error:
        RuleSet.from_text(text)
    assert words in str(error.value)


@pytest.mark.parametrize("change", [{"items": []}, {"threshold": 1.5}, {"items": [{"points": 0}]}])
def test_a_damaged_condition_is_refused(change):
    document = json.loads(RULES.to_json())
    document["rules"][0]["conditions"][0] |= change
    with pytest.raises(InputError, match=r"At rules\[0\].conditions\[0\]"):
        RuleSet.from_json(json.dumps(document))


def test_explain_shows_which_items_scored():
    explanation = explain(RULES, ROWS, "id = 4")
    [condition] = explanation.rows[0]["missed_by_one"][0]["conditions"]
    assert condition["values"] == {"points": 3}
    assert [item["holds"] for item in condition["items"]] == [False, True, True, True]
    assert "-1  -1 IF verified" in repr(explanation)
