import pytest

from riff_spark import InputError
from riff_spark.settings.config_file import MOST_BYTES, read_config
from riff_spark.settings.inspect import InspectSettings
from tests.support.tables import write

BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_names_stay_as_they_are_written(tmp_path, encoding):
    text = "label: no\ndrop: [007, on, 1.10, año]\nmissing: [NULL, ~]\nheader_row: 2\ntime:\ncolumns:\n  010: text\n"
    settings = InspectSettings.checked(read_config(str(write(tmp_path / "c.yaml", text, encoding))))
    assert (settings.label, settings.time, settings.header_row) == ("no", None, 2)
    assert settings.drop == ("007", "on", "1.10", "año")
    assert settings.missing == ("NULL", "~")
    assert settings.of_column("010").type == "string"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a: !!python/object/apply:os.getcwd []", "line 1 has the tag"),
        ("a: 1\nb: 2\na: 3", "'a' appears again on line 3"),
        ("a:\n\tb: 1", "line 2 is not valid YAML"),
        ("- a", "must be a mapping"),
        ("a: é".encode("cp1252"), "not UTF-8"),
        ("a: " + "[" * 5000, "nested deeper"),
        ("a: &a [*a]", "aliases expand"),
        (BOMB, "aliases expand"),
        ("#" * (MOST_BYTES + 1), "limit of 1 MiB"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_bad_config_is_named_with_its_fault(tmp_path, content, message):
    with pytest.raises(InputError, match=f"c.yaml.*{message}"):
        read_config(str(write(tmp_path / "c.yaml", content)))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("zone", "Paris"),
        ("encoding", "hex"),
        ("delimiter", "ab"),
        ("columns", {"a": "money"}),
        ("columns", {"a": {"b": 1}}),
    ],
)
def test_a_bad_reading_setting_is_named(key, value):
    with pytest.raises(InputError, match=key):
        InspectSettings.checked({key: value})
