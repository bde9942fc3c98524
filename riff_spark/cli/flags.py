"""Flags made from a settings class, merged over the YAML config."""

import argparse
import logging
from collections.abc import Iterable, Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic.fields import FieldInfo

from riff_spark.errors import InputError, suggest
from riff_spark.settings.common import BUDGET_KEYS, CONFIG_ONLY, Settings
from riff_spark.settings.config_file import read_config

logger = logging.getLogger(__name__)

S = TypeVar("S", bound=Settings)

_MIXED_LIMITS = ("max_alert_rate", "max_alerts_per_day", "min_precision")  # these count frauds and other rows together


def add_arguments(parser: argparse.ArgumentParser, positionals: dict[str, str], settings: type[Settings]) -> None:
    for name, purpose in positionals.items():
        parser.add_argument(name, metavar=name.upper(), help=purpose)
    fields = sorted(settings.model_fields.items(), key=lambda entry: not entry[1].is_required())
    for name, field in fields:
        if field.json_schema_extra != CONFIG_ONLY:
            key = field.alias or name
            parser.add_argument(*spellings(key), dest=key, default=argparse.SUPPRESS, **flag_options(field))
    parser.add_argument("--config", metavar="FILE", help="YAML file with any flag as a key, _ for -; flags win")


def read_settings(arguments: argparse.Namespace, settings: type[S], commands: Iterable[str]) -> S:
    """One config may serve several commands, so the keys of others are named and passed over. Any other is an error."""
    keys = settings.keys()
    given = {key: value for key, value in vars(arguments).items() if key in keys}
    config = read_config(arguments.config) if arguments.config else {}
    if foreign := [key for key in config if key not in keys]:
        known = set(_keys_of(commands))
        for key in foreign:
            if key not in known:
                raise InputError(f"Unknown key {key!r} in {arguments.config}.{suggest(key, known)}")
    overruled = BUDGET_KEYS if given.keys() & BUDGET_KEYS else ()
    checked = settings.checked({key: config[key] for key in keys if key in config and key not in overruled} | given)
    _pass_over({key: config[key] for key in foreign}, checked, arguments.config)
    return checked


def _pass_over(foreign: dict[str, Any], settings: Settings, path: str) -> None:
    rates = [key for key, value in foreign.items() if key.endswith("_sampling_rate") and value not in ("1", "1.0")]
    if rates and (limits := [key for key in _MIXED_LIMITS if getattr(settings, key, None)]):
        raise InputError(
            f"This command cannot allow for {rates[0]} in {path}, so {spellings(limits[0])[0]} would hold "
            "only on the sample. Use --max-fpr alone, which sampling leaves as it is, or the whole table."
        )
    if foreign:
        logger.info("Not used by this command: %s in %s.", ", ".join(foreign), path)


def _keys_of(commands: Iterable[str]) -> Iterator[str]:
    for name in commands:
        if find_spec(f"riff_spark.cli.{name}"):
            yield from import_module(f"riff_spark.cli.{name}").SETTINGS.keys()


def spellings(key: str) -> list[str]:
    return [f"-{key}", f"--{key}"] if len(key) == 1 else [f"--{key.replace('_', '-')}"]


def flag_options(field: FieldInfo) -> dict[str, Any]:
    purpose = field.description or ""
    if field.is_required():
        purpose += " (required)"
    elif isinstance(field.default, str | int | float) and not isinstance(field.default, bool):
        purpose += f" (default: {field.default})"
    options: dict[str, Any] = {"help": purpose.replace("%", "%%")}
    if field.annotation is bool:
        return options | {"action": argparse.BooleanOptionalAction if field.default else "store_true"}
    if isinstance(field.default, tuple):
        options["action"] = "append"
    choices = list(_choices(field.annotation))
    return options | {"metavar": "|".join(choices) if choices else None}


def _choices(annotation: Any) -> Iterator[str]:
    if get_origin(annotation) is Literal:
        yield from map(str, get_args(annotation))
    else:
        for argument in get_args(annotation):
            yield from _choices(argument)
