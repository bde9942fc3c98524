import pytest

from riff_spark import RuleSet, backtest
from riff_spark.rules.export.words import in_words
from tests.support.history import FLAGS, random_events


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("count(BY card LAST 1 HOUR) >= 5", "the number of the card's payments in the last hour is at least 5"),
        (
            "count(BY card, shop LAST 90 DAYS) = 0",
            "the number of the payments with the same card and shop in the last 90 days is 0",
        ),
        (
            "amount / avg(amount BY card LAST 30 DAYS) > 4",
            "amount divided by the average amount of the card's payments in the last 30 days is over 4",
        ),
        (
            "sum(amount BY card LAST 6 HOURS WHERE amount < 1) BETWEEN 2 AND 9",
            "the total amount of the card's payments in the last 6 hours (counting those where amount is under 1) "
            "is at least 2 and at most 9",
        ),
        (
            "count(DISTINCT card BY shop LAST 1 DAY) > 9",
            "the number of different values of card among the shop's payments in the last day is over 9",
        ),
        (
            "seconds_since_last(BY card LAST 1 DAY) < 60",
            "the time since the latest of the card's payments in the last day is under 1 minute",
        ),
        (
            "frauds(BY shop LAST 1 WEEK) > 0",
            "the number of reported frauds among the shop's payments in the last 7 days is over 0",
        ),
    ],
)
def test_history_values_in_plain_words(text, words):
    assert in_words(RuleSet.from_text(text)[0]) == f"Alert when {words}."


def test_the_report_shows_a_history_rule_in_words_and_as_written(tmp_path):
    backtest(
        RuleSet.from_text("count(BY card LAST 1 HOUR) > 1"), random_events(0), **FLAGS, out=tmp_path, tracking=False
    )
    page = (tmp_path / "report.html").read_text()
    assert "payments in the last hour" in page and "count(BY card LAST 1 HOUR)" in page and "riff_count" not in page
