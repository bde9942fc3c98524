"""MLflow, set up for the length of one piece of work: where it logs, how long it waits, and how much it prints."""

import logging
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from riff_spark.errors import InputError, RiffError

DEFAULT_EXPERIMENT = "riff-spark"
LOCAL_STORE = "mlflow.db"

_QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
# MLflow's own defaults wait for minutes on a server that is down. Databricks keeps them, for its rate limits.
_IMPATIENT = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}
_FIRST_CONTACT_SECONDS = 5
_DATABASE_ATTEMPTS = 3
_UNSUPPORTED = ("ENDPOINT_NOT_FOUND", "NOT_IMPLEMENTED", "FEATURE_DISABLED")
_REFUSED = ("PERMISSION_DENIED", "UNAUTHENTICATED", "CUSTOMER_UNAUTHORIZED", "INVALID_PARAMETER_VALUE", "INVALID_STATE")


class TrackingError(RiffError):
    """MLflow could not be reached, or refused a request."""


class TrackingRefused(TrackingError, InputError):
    """A refusal that waiting will not mend: of a name, a login, or something that the service cannot do."""


def on_databricks() -> bool:
    uri = _tracking_uri()
    return uri.startswith("databricks") or (not uri and "DATABRICKS_RUNTIME_VERSION" in os.environ)


def _tracking_uri() -> str:
    """As set in Python or in the environment, or empty. It does not load MLflow."""
    mlflow = sys.modules.get("mlflow")
    is_set = mlflow is not None and mlflow.is_tracking_uri_set()
    return mlflow.get_tracking_uri() if mlflow and is_set else os.environ.get("MLFLOW_TRACKING_URI", "")


def without_secrets(text: str) -> str:
    """Blank the passwords and tokens in any addresses."""
    text = re.sub(r"(://[^/\s:@]*:)[^/\s]*@", r"\1***@", text)
    return re.sub(r"(?i)([;?&][\w-]*(?:token|password|secret|sig|signature|key)=)[^;&\s]*", r"\1***", text)


def explain(error: BaseException) -> str:
    """One short line for a failed request."""
    if isinstance(error, RiffError):
        return str(error)
    reason = "it does not answer" if is_unreachable(error) else (str(error).strip() or repr(error)).splitlines()[0]
    return without_secrets(f"MLflow at {_tracking_uri() or 'Databricks'} failed: {reason[:300]}")


def is_unreachable(error: BaseException) -> bool:
    marks = "Max retries exceeded|timeout exception|Connection (aborted|refused|broken)"
    return re.search(marks, str(error)) is not None


def is_unsupported(error: BaseException) -> bool:
    return isinstance(error, NotImplementedError) or getattr(error, "error_code", None) in _UNSUPPORTED


def is_refusal(error: BaseException) -> bool:
    lasting = isinstance(error, InputError | PermissionError) or getattr(error, "error_code", None) in _REFUSED
    return lasting or is_unsupported(error)


def every_page(search: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
    page = search(*arguments)
    yield from page
    while page.token:
        page = search(*arguments, page_token=page.token)
        yield from page


@contextmanager
def connected(create: bool = True) -> Iterator[Any]:
    """Give an MlflowClient. MLflow's own errors leave as TrackingError, and its global state is put back.

    `create` allows a new local store.
    """
    with ExitStack() as stack:
        stack.enter_context(_default_environment(_QUIET | ({} if on_databricks() else _IMPATIENT)))
        try:
            import mlflow
        except ImportError as error:
            raise InputError("MLflow is not installed: pip install 'riff-spark[local]'") from error
        stack.enter_context(_quiet_logs())
        if not (mlflow.is_tracking_uri_set() or on_databricks()):
            if not create and not Path(LOCAL_STORE).exists():
                raise InputError(
                    f"There is no {LOCAL_STORE} in {Path.cwd()}. Run from the folder that has it, "
                    "or set MLFLOW_TRACKING_URI."
                )
            stack.enter_context(_default_environment({"MLFLOW_TRACKING_URI": _local_store(Path(LOCAL_STORE))}))
        try:
            client = _open_client(mlflow.get_tracking_uri())
        except RiffError:
            raise
        except Exception as error:  # each kind of store has errors of its own
            raise TrackingError(explain(error)) from error
        try:
            yield client
        except (mlflow.MlflowException, NotImplementedError, OSError) as error:  # a broken download is an OSError
            raise (TrackingRefused if is_refusal(error) else TrackingError)(explain(error)) from error


def find_experiment(client: Any, name: str | None, create: bool = False) -> Any:
    """The named experiment, else the one MLflow's variables name, else the default. None if there is none."""
    experiment = _experiment(client, name, create)
    if create and experiment.lifecycle_stage == "deleted":
        raise TrackingRefused(
            f"The MLflow experiment {experiment.name!r} was deleted, and takes no runs. "
            "Restore it, or name another with --experiment"
        )
    return experiment


def _experiment(client: Any, name: str | None, create: bool) -> Any:
    from mlflow import MlflowException

    if not name and (identifier := os.environ.get("MLFLOW_EXPERIMENT_ID")):
        return client.get_experiment(identifier)
    name = name or os.environ.get("MLFLOW_EXPERIMENT_NAME") or DEFAULT_EXPERIMENT
    if on_databricks() and not name.startswith("/"):
        name = f"/Shared/{name}"
    experiment = client.get_experiment_by_name(name)
    if experiment is None and create:
        try:
            client.create_experiment(name)
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":  # another run may have been faster
                raise
        experiment = client.get_experiment_by_name(name)
    return experiment


@contextmanager
def no_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _open_client(uri: str) -> Any:
    from mlflow import MlflowClient

    if uri.startswith(("http://", "https://")):
        _knock(uri)
    if not uri.startswith(("sqlite", "postgresql", "mysql", "mssql")):
        return MlflowClient()
    utilities = _database_utilities()
    attempts, utilities.MAX_RETRY_COUNT = utilities.MAX_RETRY_COUNT, _DATABASE_ATTEMPTS  # ten take two minutes
    try:
        return MlflowClient()
    finally:
        utilities.MAX_RETRY_COUNT = attempts


def _knock(uri: str) -> None:
    """Fail fast on a server that is down or hangs. Any answer will do: MLflow deals with certificates and logins."""
    import requests

    seconds = float(os.environ["MLFLOW_HTTP_REQUEST_TIMEOUT"])
    if os.environ["MLFLOW_HTTP_REQUEST_TIMEOUT"] == _IMPATIENT["MLFLOW_HTTP_REQUEST_TIMEOUT"]:
        seconds = _FIRST_CONTACT_SECONDS
    try:
        requests.get(f"{uri.rstrip('/')}/health", timeout=seconds, allow_redirects=False)
    except requests.exceptions.SSLError:
        return
    except (requests.ConnectionError, requests.Timeout) as error:
        raise TrackingError(f"MLflow at {without_secrets(uri)} does not answer") from error


def _database_utilities() -> Any:
    try:
        from mlflow.store.db import utils
    except ImportError as error:
        raise InputError(
            "A local MLflow store needs the full mlflow package: pip install 'riff-spark[local]', "
            "or set MLFLOW_TRACKING_URI to a server"
        ) from error
    return utils


def _local_store(path: Path) -> str:
    """Build a new store aside and move it in: MLflow cannot open one whose creation was cut short."""
    from mlflow import MlflowClient

    _database_utilities()
    path = path.absolute()
    if not path.exists():
        try:
            with tempfile.TemporaryDirectory(prefix=".riff-", dir=path.parent) as folder:
                draft = Path(folder) / path.name
                with _without_fsync():
                    MlflowClient(_sqlite_uri(draft))
                _move_unless_present(draft, path)
        except OSError as error:
            raise TrackingError(f"Cannot create {path} ({error.strerror}); set MLFLOW_TRACKING_URI") from error
    return _sqlite_uri(path)


def _sqlite_uri(path: Path) -> str:
    return f"sqlite:///{path}"


def _move_unless_present(draft: Path, path: Path) -> None:
    try:
        path.hardlink_to(draft)
    except OSError:  # it exists by now, or the file system has no links
        if not path.exists():
            draft.rename(path)


@contextmanager
def _without_fsync() -> Iterator[None]:
    """The schema takes hundreds of commits, and a draft need not survive a power cut."""
    from sqlalchemy import Engine, event

    def relax(connection: Any, _: Any) -> None:
        if type(connection).__module__ == "sqlite3":
            connection.execute("PRAGMA synchronous = OFF")

    event.listen(Engine, "connect", relax)
    try:
        yield
    finally:
        event.remove(Engine, "connect", relax)


@contextmanager
def _default_environment(defaults: dict[str, str]) -> Iterator[None]:
    added = {name: value for name, value in defaults.items() if not os.environ.get(name)}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


@contextmanager
def _quiet_logs() -> Iterator[None]:
    levels = {logger: logger.level for logger in map(logging.getLogger, ("mlflow", "alembic", "urllib3"))}
    for logger in levels:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
