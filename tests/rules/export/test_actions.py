"""Every export gives the actions of `apply`."""

import pytest

from riff_spark import RuleSet
from riff_spark.pipelines.export import export
from riff_spark.settings.export import ExportSettings
from tests.support.actions import ACTIONS, ALERTS, RULES, TABLE


@pytest.fixture
def exported(tmp_path):
    def text(rules=RULES, **flags):
        rules.save(tmp_path / "rules.json")
        return export(tmp_path / "rules.json", ExportSettings.checked(flags))

    return text


@pytest.mark.parametrize(
    "dialect", ["duckdb", "sqlite", "postgres", "mysql", pytest.param("spark", marks=pytest.mark.spark)]
)
def test_sql(exported, query, dialect):
    where, case, action, whole = (
        exported(to=to, dialect=dialect, table="t") for to in ("sql", "case", "action", "query")
    )
    flagged = [(row,) for row, alerts in enumerate(ALERTS) if alerts]
    for condition in (where, *[RULES.to_sql_file()] * (dialect == "spark")):
        assert query(f"SELECT id FROM t WHERE id >= 0 AND {condition} ORDER BY id", t=TABLE) == flagged
    codes = [{"review": "look", "decline": "stop"}.get(each) for each in ACTIONS]
    assert query(f"SELECT {case}, {action} FROM t ORDER BY id", t=TABLE) == list(zip(codes, ACTIONS, strict=True))
    rows = query(f"SELECT riff_alert, riff_action FROM ({whole}) AS flagged ORDER BY id", t=TABLE)
    assert rows == list(zip(ALERTS, ACTIONS, strict=True))

    where, case = (exported(RuleSet([RULES[2]]), to=to, dialect=dialect) for to in ("sql", "case"))
    assert query(f"SELECT count(*) FROM t WHERE {where} OR {case} IS NOT NULL", t=TABLE) == [(0,)]


def test_python(exported):
    module, events = {}, TABLE.to_pylist()
    exec(exported(to="python"), module)
    scorer = module["Scorer"]()
    assert list(map(module["riff_alert"], events)) == ALERTS
    assert list(map(module["riff_action"], events)) == ACTIONS == [scorer.action(scorer.score(each)) for each in events]
    assert "action" not in exported(RuleSet.from_text("a > 0"), to="python").replace("fraction", "")
