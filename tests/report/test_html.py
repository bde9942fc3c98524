"""report.html in a real browser, and results in a notebook."""

import base64
import shutil
from xml.etree import ElementTree

import matplotlib
import pytest
from playwright.sync_api import sync_playwright
from pytest import approx

from riff_spark import RuleSet, backtest, train
from riff_spark.report.html import Page, Section, Table
from riff_spark.report.plots import Series, line_plot
from riff_spark.report.rule_pages import rules_curve
from riff_spark.report.sheet_tables import findings, percent, quantity, verdict
from tests.support.payments import RULES_TEXT, payments
from tests.support.postgres import require

MARKUP = "<img src=x onerror=alert(1)></pre><script>alert(2)</script>{{7*7}}&amp;$a$" + "W" * 80


@pytest.fixture(scope="module")
def browser():
    program = require(
        next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None), "Chromium"
    )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def tested(tmp_path_factory):
    """A back-test with markup in a rule's name, a column's name and a segment's value."""
    out, table = tmp_path_factory.mktemp("backtest"), payments()
    table = table.append_column(
        MARKUP, [[MARKUP if country == "NG" else "other" for country in table["country"].to_pylist()]]
    )
    rules = RuleSet.from_text(RULES_TEXT + f'''"{MARKUP}": "{MARKUP}" = '{MARKUP}' AND amount > 100''')
    duties = {"time": "ts", "amount": "amount", "entity": "card", "by": MARKUP}
    return backtest(rules, table, "is_fraud", max_fpr=0.01, out=str(out), tracking=False, **duties), out


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    out = tmp_path_factory.mktemp("train")
    return train(payments(), "is_fraud", time="ts", amount="amount", bags=3, out=str(out), tracking=False), out


def opened(browser, path, width):
    page, events = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or events.append(request.url))
    for kind in ("dialog", "pageerror", "console"):
        page.on(kind, lambda event: events.append(event))
    page.goto(path.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    assert events == []
    return page


@pytest.mark.parametrize("width", [1200, 360])
@pytest.mark.parametrize("source", ["tested", "trained"])
def test_the_report_opens_offline_and_fits_the_screen(browser, source, width, request):
    result, out = request.getfixturevalue(source)
    page = opened(browser, out / "report.html", width)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.locator("h2").all_inner_texts()[:3] == ["Approval sheet", "Rules", "Performance"]
    assert page.locator(".verdict").bounding_box()["y"] < 300
    assert percent(result.metrics.get("test", result.metrics)["recall"]) in page.locator(".verdict").inner_text()
    assert page.locator("article").count() == len(result.rules) > 1
    drawn = page.evaluate("[...document.images].filter(image => image.naturalWidth).map(image => image.alt)")
    assert drawn == [
        "Recall against false-positive rate",
        "Recall by number of rules",
        "Overlap",
        "Stability over time",
    ]


def test_on_a_phone_a_long_rule_leaves_its_figures_in_view(browser, tmp_path):
    rule = "account_age_days_at_payment > 13 AND merchant_category IN ('crypto', 'gift cards')"
    figures = ["269 (-5)", "13,374 (-12,232)", "18.0% (+3.1)", "25.5% (-0.5)"]
    table = Table(["#", "Step", "Frauds", "Events", "Precision", "Recall"], [["1", rule, *figures]], (1,))
    (tmp_path / "report.html").write_text(Page("Steps", "", "neutral", [Section("", [table])]).to_html())
    last = opened(browser, tmp_path / "report.html", 360).locator("td").last.bounding_box()
    assert last["x"] + last["width"] <= 360


def test_users_text_stays_text(browser, tested):
    page = opened(browser, tested[1] / "report.html", 1200)
    assert page.locator("script").count() == 0 and page.locator("img").count() == 4
    assert MARKUP in page.locator("article h3").last.inner_text()
    assert page.locator("td", has_text=MARKUP).count() > 0


def plot_texts(address):
    return set(ElementTree.fromstring(base64.b64decode(address.partition(",")[2])).itertext())


def test_the_training_report_marks_the_budget_and_the_boosted_model(trained):
    result, out = trained
    address = (out / "report.html").read_text().split('<img src="')[1].partition('"')[0]
    assert {"Rules", "Budget", "Boosted model"} <= plot_texts(address)
    assert {key: result.sheet[key] for key in ("tp", "fp", "fn", "tn")}.items() <= result.metrics["test"].items()
    assert result.sheet["days"] == approx(70 * 0.2, abs=1)


def test_the_curve_runs_from_nothing_through_the_first_rule_to_the_set(tested):
    figures = tested[0].metrics
    curve = rules_curve(figures)
    points = list(zip(curve.x, curve.y, strict=True))
    assert [points[0], points[1], points[-1]] == [
        (0, 0),
        *((each["fpr"], each["recall"]) for each in (figures["rules"][0], figures)),
    ]


def test_a_plot_keeps_labels_as_text_and_leaves_matplotlib_alone():
    before = dict.copy(matplotlib.rcParams)
    labels = [r"$\bad{x$ <b>&", "日本"]
    plot = line_plot("title", [Series(label, [0, 1], [0, 1]) for label in labels], "x", "y")
    assert set(labels) <= plot_texts(plot.address)
    assert dict.copy(matplotlib.rcParams) == before


def test_the_verdict_and_findings_say_what_an_approver_needs(tested):
    figures = tested[0].metrics
    words, tone = verdict(figures)
    assert tone == "bad" and "is over the budget of 1%." in words
    found = " ".join(findings(figures))
    assert "Rule 4 (huge) adds nothing" in found and "Rule 3 (night abroad) burdens" in found


def test_results_display_in_a_notebook(tested, trained):
    for result in (tested[0], trained[0], tested[0].rules):
        fragment = result._repr_html_()
        assert "Alert when" in fragment and "<html" not in fragment and "<script" not in fragment
    style = fragment.partition("</style>")[0].removeprefix("<style>")
    selectors = [part.strip() for block in style.split("}") for part in "".join(block.split("{")[-2:-1]).split(",")]
    assert len(selectors) > 20 and all(selector.startswith(".riff") for selector in selectors if selector)


def test_figures_keep_their_digits():
    assert list(map(percent, [0, 1, 0.385, 0.0105, 0.001, 1.234e-7])) == [
        "0%",
        "100%",
        "38.5%",
        "1.05%",
        "0.1%",
        "0.0000123%",
    ]
    assert list(map(quantity, [None, 0, 0.304, 66.46, 2023.4])) == ["-", "0", "0.30", "66.5", "2,023"]
