"""--out and RULES at a URL. tests/cluster does the same on an object store."""

import pytest

from riff_spark import InputError, RuleSet
from riff_spark.io.outputs import check_folder, write_folder
from riff_spark.pipelines.steps.rule_files import load_rules

pytestmark = pytest.mark.spark


def test_files_are_written_replaced_and_read_back(tmp_path):
    url, rules = f"file:{tmp_path}/run [1]", RuleSet.from_text("city = 'Łódź'")
    check_folder(url)
    write_folder(url, {"rules.json": "old", "trial/typed.sql": b"amount >"})
    write_folder(url, {"rules.json": rules.to_json()})
    assert load_rules(url) == load_rules(f"{url}/rules.json") == rules
    with pytest.raises(InputError, match=r"run \[1\]/trial/typed.sql.*line 1"):
        load_rules(f"{url}/trial/typed.sql")
    for absent in ("trial", "absent"):
        with pytest.raises(InputError, match=absent):
            load_rules(f"{url}/{absent}")


def test_a_place_that_cannot_be_written_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    for url, cause in [(f"file:{tmp_path}/file", "it is a file"), ("nosuch://x/y", 'scheme "nosuch"')]:
        with pytest.raises(InputError, match=cause):
            check_folder(url)
