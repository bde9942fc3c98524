"""Rule sets in the MLflow model registry. Moving the `champion` alias is what puts rules into service."""

import hashlib
import io
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from riff_spark.errors import InputError, suggest
from riff_spark.rules.ruleset import RuleSet
from riff_spark.tracking.connection import (
    TrackingRefused,
    connected,
    every_page,
    explain,
    is_refusal,
    is_unreachable,
    is_unsupported,
)

CHAMPION, CHALLENGER = "champion", "challenger"

# Tags of a model version. Unity Catalog refuses dots in their names.
_NIGHT = "riff_night"
_LEARNED_UNTIL = "riff_learned_until"
_DIGEST = "riff_digest"
_REPLACES = "riff_replaces"  # the champion that it challenged, where a rollback leads
_STATE = "riff_state"
_RESTORED_FROM = "riff_restored_from"
_BRINGS_BACK = "riff_brings_back"  # the rolled-back versions because of which it was held
# Tags of the registered model.
_ROLLBACK = "riff_rollback_"  # followed by the version that was taken out; the value is the one that was restored
_MANAGED = "riff_managed"

_DESCRIPTION = (
    "Fraud rules from riff-spark. Pass the table's own columns, with no casts; missing values are allowed. "
    "RuleSet.with_history adds any history values that the signature names. "
    "Returns riff_alert and riff_rules, the ids of the rules that fired."
)
_ABSENT = ("RESOURCE_DOES_NOT_EXIST", "NOT_FOUND")
_PRESENT = ("RESOURCE_ALREADY_EXISTS", "ALREADY_EXISTS")


@dataclass(frozen=True)
class Version:
    number: int
    tags: Mapping[str, str]

    @property
    def night(self) -> str:
        """A version registered by hand is a night of its own."""
        return self.tags.get(_NIGHT, f"version {self.number}")

    @property
    def learned_until(self) -> int | None:
        """Microseconds since 1970."""
        return _number(self.tags.get(_LEARNED_UNTIL))

    @property
    def replaces(self) -> int | None:
        return _number(self.tags.get(_REPLACES))

    @property
    def restored_from(self) -> int | None:
        """The version that a rollback took out of service in favour of this one."""
        return _number(self.tags.get(_RESTORED_FROM))

    @property
    def brings_back(self) -> list[int]:
        return [int(number) for number in self.tags.get(_BRINGS_BACK, "").split()]

    @property
    def is_rolled_back(self) -> bool:
        return self.tags.get(_STATE) == "rolled_back"

    @property
    def has_served(self) -> bool:
        return _STATE in self.tags


class Registry:
    """The versions of one registered model."""

    def __init__(self, client: Any, name: str) -> None:
        self._client = client
        self.name = name

    def aliased(self, alias: str) -> Version | None:
        model = _unless_absent(self._client.get_registered_model, self.name)
        return self.version(_number(model.aliases.get(alias))) if model else None

    def version(self, number: int | None) -> Version | None:
        found = None if number is None else _unless_absent(self._client.get_model_version, self.name, str(number))
        return Version(int(found.version), dict(found.tags)) if found else None

    def rules(self, version: Version) -> RuleSet:
        return _download(f"models:/{self.name}/{version.number}")

    def check_name(self) -> None:
        """Fail before any training on a name that the registry would refuse."""
        import mlflow

        if mlflow.get_registry_uri().startswith("databricks-uc") and self.name.count(".") != 2:
            raise InputError(f"Unity Catalog needs --model-name as catalog.schema.name, not {self.name!r}.")

    def check_abilities(self) -> None:
        """Create the model if need be, and try what a promotion needs: writing, tags and aliases."""
        from mlflow import MlflowException

        try:
            if not _unless_absent(self._client.get_registered_model, self.name):
                _unless(_PRESENT, self._client.create_registered_model, self.name)
            self._client.set_registered_model_tag(self.name, _MANAGED, "true")
            # MLflow's own stores call an alias that is not set yet an invalid parameter.
            _unless((*_ABSENT, "INVALID_PARAMETER_VALUE"), self._client.get_model_version_by_alias, self.name, CHAMPION)
        except (MlflowException, NotImplementedError) as error:
            if not is_refusal(error):
                raise
            remedy = "Check --model-name, and that you may create and change that model."
            if is_unsupported(error):
                remedy = "riff nightly needs a registry with aliases and tags: point MLFLOW_REGISTRY_URI at one."
            raise TrackingRefused(f"{explain(error).rstrip('.')}. {remedy}") from error

    def register(
        self, model_uri: str, rules: RuleSet, champion: int | None, night: date, learned_until: int
    ) -> Version:
        """Add a version, unless an earlier attempt at the same night has added this very one."""
        import mlflow

        digest = hashlib.sha256(rules.to_json().encode()).hexdigest()[:16]
        tags = {_NIGHT: night.isoformat(), _LEARNED_UNTIL: str(learned_until), _DIGEST: digest}
        if champion:
            tags[_REPLACES] = str(champion)
        if earlier := self._first_with(tags):
            return earlier
        with redirect_stderr(io.StringIO()):
            added = mlflow.register_model(model_uri, self.name, tags=tags)
        self._client.update_model_version(self.name, added.version, description=_DESCRIPTION)
        # Two runs at once may both get here; they then agree on the lower number.
        return self._first_with(tags) or Version(int(added.version), tags)

    def set_challenger(self, number: int) -> None:
        self._client.set_registered_model_alias(self.name, CHALLENGER, str(number))

    def promote(self, version: Version) -> None:
        champion = self.aliased(CHAMPION)
        if champion and champion.night != version.night and champion.number != version.replaces:
            self._tag(version, _REPLACES, str(champion.number))
        self._client.set_registered_model_alias(self.name, CHAMPION, str(version.number))
        self._tag(version, _STATE, "promoted")

    def withdraw(self, version: Version, successor: int) -> None:
        """Undo a promotion that a corrected run of the same night no longer supports."""
        self._client.set_registered_model_alias(self.name, CHAMPION, str(successor))
        self._tag(version, _STATE, "withdrawn")

    def previous_champion(self) -> Version:
        champion = self.require(CHAMPION)
        previous = self.version(champion.replaces)
        if previous is None:
            cause = f"version {champion.replaces} was deleted" if champion.replaces else "it replaced no other"
            raise InputError(
                f"Cannot roll back {self.name}: the champion is version {champion.number}, and {cause}. "
                "To serve another version, run riff promote with --model-version."
            )
        return previous

    def roll_back(self, champion: Version, previous: Version) -> None:
        # The marks come first, so that no nightly run can find the old champion back without knowing why.
        self._client.set_registered_model_tag(self.name, f"{_ROLLBACK}{champion.number}", str(previous.number))
        self._tag(champion, _STATE, "rolled_back")
        self._tag(previous, _RESTORED_FROM, str(champion.number))
        self._client.set_registered_model_alias(self.name, CHAMPION, str(previous.number))

    def rollbacks(self) -> dict[int, int | None]:
        """The rollbacks that stand: each version that was taken out of service, with the one that was restored."""
        model = _unless_absent(self._client.get_registered_model, self.name)
        if model is None:
            return {}
        # Release 0.1.0 marked the versions alone. Unity Catalog lists no tags, which leaves the champion's own mark.
        champion = self.version(_number(model.aliases.get(CHAMPION)))
        marked = [*self._versions(), self.version(champion.restored_from) if champion else None]
        standing = {version.number: version.replaces for version in marked if version and version.is_rolled_back}
        for key, restored in model.tags.items():
            if key.startswith(_ROLLBACK):
                standing[int(key.removeprefix(_ROLLBACK))] = _number(restored)
        return dict(sorted(standing.items()))

    def hold(self, number: int, rolled_back: Iterable[int]) -> None:
        """Note the rollbacks that promoting this version by hand will lift."""
        self._client.set_model_version_tag(self.name, str(number), _BRINGS_BACK, " ".join(map(str, rolled_back)))

    def lift(self, number: int) -> None:
        """End the rollback of this version."""
        if (version := self.version(number)) and version.is_rolled_back:
            self._tag(version, _STATE, "lifted")
        _unless_absent(self._client.delete_registered_model_tag, self.name, f"{_ROLLBACK}{number}")

    def require(self, alias: str) -> Version:
        if version := self.aliased(alias):
            return version
        if _unless_absent(self._client.get_registered_model, self.name):
            raise InputError(f"The model {self.name!r} has no {alias} yet. riff nightly sets it.")
        names = [model.name for model in every_page(self._client.search_registered_models)]
        hint = suggest(self.name, names) or " Check the name and MLFLOW_TRACKING_URI."
        raise InputError(f"The MLflow registry has no model {self.name!r}.{hint}")

    def _first_with(self, tags: Mapping[str, str]) -> Version | None:
        """Looks at the last night's versions one by one, since Unity Catalog cannot search by tag."""
        first = None
        for number in sorted((version.number for version in self._versions()), reverse=True):
            version = self.version(number)
            if version is None or version.night != tags[_NIGHT]:
                break
            if tags.items() <= version.tags.items():
                first = version
        return first

    def _versions(self) -> Iterator[Version]:
        """Under Unity Catalog they come without their tags."""
        quote = '"' if "'" in self.name else "'"
        for found in every_page(self._client.search_model_versions, f"name = {quote}{self.name}{quote}"):
            yield Version(int(found.version), found.tags if isinstance(found.tags, dict) else {})

    def _tag(self, version: Version, key: str, value: str) -> None:
        self._client.set_model_version_tag(self.name, str(version.number), key, value)


@contextmanager
def open_registry(name: str, create: bool = False) -> Iterator[Registry]:
    """`create` allows a new local store."""
    with connected(create) as client:
        yield Registry(client, name)


def load_rules(address: str) -> RuleSet:
    """The rules of `models:/NAME@ALIAS`, `models:/NAME/VERSION` or a logged model's address. Runs none of its code."""
    with connected(create=False) as client:
        name, _, alias = address.removeprefix("models:/").partition("@")
        if alias:
            registry = Registry(client, name)
            return registry.rules(registry.require(alias))
        return _download(address)


def _download(address: str) -> RuleSet:
    import mlflow

    with tempfile.TemporaryDirectory() as folder:
        try:
            path = Path(mlflow.artifacts.download_artifacts(address, dst_path=folder), "artifacts", "rules.json")
        except (mlflow.MlflowException, OSError) as error:
            if is_unreachable(error):
                raise
            raise InputError(
                f"Cannot load {address}. An address is models:/NAME@champion or models:/NAME/VERSION. {explain(error)}"
            ) from error
        if not path.is_file():
            raise InputError(f"{address} is not a riff-spark model: it holds no rules.json.")
        return RuleSet.load(path)


def _unless_absent(request: Any, *arguments: str) -> Any:
    return _unless(_ABSENT, request, *arguments)


def _unless(harmless: tuple[str, ...], request: Any, *arguments: str) -> Any:
    """The request's answer, or None when it fails with one of these error codes."""
    from mlflow import MlflowException

    try:
        return request(*arguments)
    except MlflowException as error:
        if error.error_code in harmless:
            return None
        raise


def _number(text: str | int | None) -> int | None:
    return int(text) if text else None
