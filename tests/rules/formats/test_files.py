"""Rule files on disk, and the commands that print them."""

import json
import pickle
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from riff_spark import InputError, RuleSet
from riff_spark.cli.main import run
from riff_spark.rules.export.python import python_module
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.syntax.limits import MAX_FILE_BYTES
from tests.support.samples import SAMPLES

SAMPLE = SAMPLES / "rules_v1.json"
TEXT = "-- règles\ngroß: \"Código país\" = 'España' AND prix > 5\n\nprix <= 1\n"


def test_the_sample_of_version_1_opens_with_its_ids_and_meaning():
    rules, stored = RuleSet.load(SAMPLE), json.loads(SAMPLE.read_text())
    assert [(rule.id, rule.to_text()) for rule in rules] == [(entry["id"], entry["text"]) for entry in stored["rules"]]
    kinds = {condition.kind for rule in rules for condition in rule.conditions}
    assert kinds == {"interval", "categories", "null", "comparison", "sql"}
    table = pa.table({"amount": [300.0, 300.0, 220.0], "country": ["NG", "US", "RO"]})
    assert fired(RuleSet(rules.rules[:1]), table).tolist() == [[True, False, False]]


def test_save_and_load(tmp_path):
    rules = RuleSet.load(SAMPLE)
    rules.save(tmp_path / "new" / "rules.json")
    assert RuleSet.load(tmp_path / "new") == rules
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["rules.json"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ending(encoding, line_end, tmp_path):
    rules = RuleSet.from_text(TEXT)
    for text in (TEXT, rules.to_json()):
        (tmp_path / "rules").write_bytes(text.replace("\n", line_end).encode(encoding))
        assert RuleSet.load(tmp_path / "rules") == rules
    (tmp_path / "rules").write_bytes((TEXT + "a >").replace("\n", line_end).encode(encoding))
    with pytest.raises(InputError, match="rules, line 5, position 4"):
        RuleSet.load(tmp_path / "rules")


def test_a_code_page_that_may_not_be_western_is_refused(tmp_path):
    (tmp_path / "rules.txt").write_bytes("city = 'Москва'".encode("cp1251"))
    with pytest.raises(InputError, match="Save the rules as UTF-8"):
        RuleSet.load(tmp_path / "rules.txt")


def with_condition(condition, **rule):
    return json.dumps({"format_version": 1, "rules": [{"conditions": [condition], **rule}]}).encode()


INTERVAL = {"kind": "interval", "subject": {"kind": "column", "column": "a"}}


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"", "is empty"),
        (SAMPLE.read_bytes()[:500], "damaged or cut short"),
        (b'{"format_version": 3, "rules": []}', "format version 3.*Upgrade"),
        (b'{"test": {}}', "not a rule file"),
        (b'{"format_version": 1, "rules": [{"id": "r1"}]}', r"rules\[0\].conditions"),
        (b'{"a":' * 200_000, "nested too deeply"),
        (b" " * (MAX_FILE_BYTES + 1), "larger than 16 MiB"),
        (pickle.dumps(print), "not a rule file"),
        (b"PAR1....", "comes before DATA"),
        (with_condition(INTERVAL), "needs a low or a high bound"),
        (with_condition(INTERVAL | {"low": float("nan")}), "finite number"),
        (with_condition(INTERVAL | {"low": "1 OR 1=1"}), "finite number"),
        (with_condition(INTERVAL | {"low": 1, "hihg": 2}), "hihg"),
        (with_condition(INTERVAL | {"low": 1}, exclusions=[[]]), "exclusion needs"),
        (with_condition({"kind": "comparison", "left": "a", "right": "b", "operator": "= b OR 1 ="}), "operator"),
        (with_condition({"kind": "sql", "sql": "a > 1) OR (SELECT 1"}), "position 6"),
        (with_condition({"kind": "python", "code": "exit()"}), "python"),
    ],
    ids=range(17),
)
def test_a_bad_file_is_refused_by_name(content, problem, tmp_path):
    (tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.json.*{problem}"):
        RuleSet.load(tmp_path / "bad.json")


def test_an_edit_to_the_text_in_rules_json_is_not_silently_ignored(caplog):
    document = json.loads(SAMPLE.read_text())
    document["rules"][0]["text"] = "amount > 500"
    assert RuleSet.from_json(json.dumps(document)) == RuleSet.load(SAMPLE)
    assert "does not match its conditions" in caplog.text


def test_fuzzed_json_is_refused_clearly_or_works():
    rng, accepted = random.Random(0), 0
    junk = [
        None,
        True,
        -1,
        10**400,
        1.5,
        "",
        "x",
        "\ud800",
        "../../zone",
        "timestamp",
        "decimal",
        [],
        [[]],
        {},
        ["a", 1],
    ]
    for _ in range(600):
        document = holder = json.loads(SAMPLE.read_text())
        key = rng.choice(["rules", "rules", "columns"])
        while isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.9:
            holder = holder[key]
            key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        holder[key] = rng.choice(junk)
        try:
            rules = RuleSet.from_json(json.dumps(document))
        except InputError:
            continue
        accepted += 1
        assert RuleSet.from_json(rules.to_json().encode().decode()) == rules
        assert [rule.id for rule in RuleSet.from_text(rules.to_text())] == [rule.id for rule in rules]
        compile(python_module(rules), "rules.py", "exec")
        assert rules.to_sql_file()
    assert 30 < accepted < 400


@pytest.fixture
def riff(capsys):
    def printed(*arguments):
        run(list(map(str, arguments)))
        return capsys.readouterr()

    return printed


def test_show_and_export_print_nothing_but_the_rules(riff):
    rules = RuleSet.load(SAMPLE)
    assert riff("show", SAMPLE) == riff("export", SAMPLE, "--to", "text") == (rules.to_text() + "\n", "")
    assert riff("export", SAMPLE, "--to", "json").out == rules.to_json()
    assert riff("export", SAMPLE, "--to", "python").out == python_module(rules)
    assert riff("export", SAMPLE, "--to", "sql", "--dialect", "postgres") == (rules.to_sql("postgres") + "\n", "")
    assert riff("export", SAMPLE, "--to", "case").out.startswith("CASE\n  WHEN amount > 220")
    with pytest.raises(InputError, match="Did you mean 'duckdb'"):
        riff("export", SAMPLE, "--dialect", "duckbd")
    with pytest.raises(InputError, match="Cannot read the rules absent.json"):
        riff("show", "absent.json")


def test_export_of_text_rules_takes_types_from_a_table(riff, tmp_path):
    (tmp_path / "rules.txt").write_text("X IS NULL")
    pq.write_table(pa.table({"x": [1.5]}), tmp_path / "data.parquet")
    out, err = riff("export", tmp_path / "rules.txt")
    assert out == "X IS NULL\n" and "--types-from" in err
    assert riff("export", tmp_path / "rules.txt", "--types-from", tmp_path / "data.parquet") == (
        "(x IS NULL OR isnan(x))\n",
        "",
    )
