"""Write reference.md from the commands' settings and the docstrings of the public names: `make reference`."""

import inspect
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

import riff_spark
from riff_spark.cli.flags import flag_options, spellings
from riff_spark.cli.main import COMMANDS
from riff_spark.settings.common import CONFIG_ONLY, EngineSettings
from riff_spark.settings.reading import ReadSettings

PAGE = Path(__file__).with_name("reference.md")
ENGINE = EngineSettings.model_fields
SHARED = {
    "Engine flags": ENGINE,
    "Reading flags": {key: each for key, each in ReadSettings.model_fields.items() if key not in ENGINE},
}
OPENING = """\
# Reference

<!-- `make reference` writes this page from the settings and the docstrings. -->

A flag is also a keyword of the command's [Python function](#python) and a key of the YAML file that every command takes
as `--config FILE`, with `_` for `-`. A flag wins over the file. `riff train` needs `--out`; the Python functions
write files only when given it. The exit code is 2 for bad input and 1 for other failures.
`riff --version` prints the version."""


def reference() -> str:
    listed = ((f"[`riff {name}`](#riff-{name})", purpose) for name, purpose in COMMANDS.items())
    parts = [OPENING, table(["Command", "Does"], listed), "## Commands"]
    for name in COMMANDS:
        parts += command(name)
    parts.append("## Shared flags")
    for title, fields in SHARED.items():
        parts += [f"### {title}", flag_table(fields)]
    parts += ["## Python", "Import each name from `riff_spark`. The examples assume that, and `import pandas`."]
    for name in riff_spark.__all__:
        parts += public_name(name)
    return "\n\n".join(parts) + "\n"


def command(name: str) -> Iterator[str]:
    module = import_module(f"riff_spark.cli.{name}")
    fields = dict(sorted(module.SETTINGS.model_fields.items(), key=lambda entry: not entry[1].is_required()))
    shared = [title for title, group in SHARED.items() if all(same(fields.get(key), group[key]) for key in group)]
    own = {key: field for key, field in fields.items() if not any(key in SHARED[title] for title in shared)}
    required = [usage(key, field) for key, field in own.items() if field.is_required()]
    yield f"### riff {name}"
    yield f"```\n{' '.join(['riff', name, *map(str.upper, module.POSITIONALS), *required])}\n```"
    if module.POSITIONALS or own:
        yield flag_table(own, module.POSITIONALS)
    if shared:
        links = (f"[{title.lower()}](#{title.lower().replace(' ', '-')})" for title in shared)
        yield f"It also takes the {' and the '.join(links)}."


def same(field: FieldInfo | None, other: FieldInfo) -> bool:
    return field is not None and (field.description, field.default) == (other.description, other.default)


def flag_table(fields: Mapping[str, FieldInfo], positionals: Mapping[str, str] | None = None) -> str:
    rows = [(f"`{name.upper()}`", purpose) for name, purpose in (positionals or {}).items()]
    for key, field in fields.items():
        if field.json_schema_extra == CONFIG_ONLY:
            rows.append((f"`{key}` (no flag)", field.description or ""))
        else:
            rows.append((f"`{usage(key, field)}`", flag_options(field)["help"].replace("%%", "%")))
    return table(["Argument", "Meaning"], rows)


def usage(key: str, field: FieldInfo) -> str:
    key = field.alias or key
    flag = spellings(key)[0]
    if field.annotation is bool:
        return f"{flag}, --no-{flag[2:]}" if field.default else flag
    return f"{flag} {flag_options(field)['metavar'] or key.upper()}"


def public_name(name: str) -> Iterator[str]:
    thing = getattr(riff_spark, name)
    yield f"### {name}"
    if inspect.isfunction(thing) or hasattr(thing, "get_params"):
        yield f"```python\n{name}{signature(thing)}\n```"
    words, prompt, example = (inspect.getdoc(thing) or "").partition(">>> ")
    yield words.strip()
    yield f"```python\n{prompt}{example}\n```"
    if inspect.isclass(thing) and (rows := list(members(thing))):
        yield table(["Member", "Does"], rows)


def members(owner: type) -> Iterator[tuple[str, str]]:
    for name, member in vars(owner).items():
        function = getattr(member, "fget", None) or getattr(member, "__func__", member)
        if inspect.isfunction(function) and not name.startswith("_") and function.__module__ == owner.__module__:
            call = "" if isinstance(member, property) else signature(function)
            yield f"`{name}{call}`", " ".join((function.__doc__ or "").split("\n\n")[0].split())


def signature(function: Any) -> str:
    """Without annotations, whose text differs between versions of Python."""
    parameters = (each for each in inspect.signature(function).parameters.values() if each.name not in ("self", "cls"))
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def table(headers: list[str], rows: Any) -> str:
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in (headers, *rows)]
    return "\n".join([lines[0], "|---" * len(headers) + "|", *lines[1:]])


if __name__ == "__main__":
    PAGE.write_text(reference())
