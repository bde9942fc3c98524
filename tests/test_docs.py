"""The manual says what the program does."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from docs.reference import PAGE, reference
from riff_spark import RuleSet, main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_reference_is_current():
    assert PAGE.read_text() == reference(), "Run `make reference`."


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme] == []


def anchors(page):
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", page)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target.read_text()), f"{path}#{anchor}"


def run_line(line):
    """`riff` runs in this process, which has its libraries loaded already."""
    if not line.startswith("riff "):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        subprocess.run(line, shell=True, check=True, env=os.environ | {"PATH": path})
        return
    command, _, file = line.partition(" > ")
    with Path(file or "printed.txt").open("w" if file else "a") as output, redirect_stdout(output):
        main(shlex.split(command)[1:])


def run_page(name):
    """Gives the names that its Python has set."""
    names = {}
    for language, code in re.findall(r"(?s)```(sh|python)\n(.*?)```", (ROOT / "docs" / name).read_text()):
        if language == "python":
            exec(code, names)
        else:
            for line in code.splitlines():
                run_line(line)
    return names


def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_page("tutorial.md")
    learned, reviewed, approved = map(RuleSet.load, ("learned/rules.json", "reviewed.txt", "approved.json"))
    assert [rule.id for rule in approved] == [rule.id for rule in learned] == [rule.id for rule in reviewed][:-1]
    assert "very_large" in Path("review/report.html").read_text()

    flagged = pd.read_csv("alerts.csv")
    alerts, frauds = flagged["riff_alert"], flagged["is_fraud"]
    assert alerts[frauds].mean() > 0.6 and alerts[~frauds].mean() < 0.003
    added = RuleSet([reviewed[-1]]).apply(flagged)["riff_alert"] & ~alerts
    assert added.any() and not frauds[added].any()  # as the page says of that rule
    by_sql = duckdb.sql(f"SELECT payment_id FROM 'new.csv' WHERE {Path('approved.sql').read_text()}").df()
    assert set(by_sql["payment_id"]) == set(flagged["payment_id"][alerts]) == set(names["alerts"]["payment_id"])


@pytest.mark.slow
def test_the_takeover_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page("takeover.md")
    base, pruned, learned = map(RuleSet.load, ("base.txt", "pruned/rules.txt", "learned"))
    assert (len(base), len(pruned)) == (28, 5) and learned.rules[:5] == pruned.rules
    assert {rule.action for rule in learned.rules[5:]} <= {"review", "decline"} and len(learned) > 5

    flagged, payments = pd.read_parquet("flagged.parquet"), pd.read_parquet("payments.parquet")
    assert flagged.riff_alert[flagged.is_fraud].mean() > 0.6 and flagged.riff_alert.sum() / 90 < 11
    by_sql = duckdb.from_df(payments).query("payments", Path("flagged.sql").read_text()).order("payment_id").df()
    assert by_sql.riff_action.fillna("").tolist() == flagged.riff_action.fillna("").tolist()
