"""Run a command under MLflow, and send its results there and to its folder."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from riff_spark.io.outputs import check_folder, write_folder
from riff_spark.settings.common import RunSettings
from riff_spark.tracking.runs import Run, tracked_run

if TYPE_CHECKING:
    from riff_spark.report.html import Page
    from riff_spark.rules.ruleset import RuleSet

Files = Mapping[str, str | bytes]


class Result:
    """What a command returns to Python. A notebook shows its report, and a terminal that report's verdict."""

    def _page(self) -> "Page":
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self._page()._repr_html_()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._page().verdict}>"


@dataclass(frozen=True)
class Publisher:
    run: Run
    out: str | None
    is_wanted: bool  # whether files go anywhere; a report takes a second to draw

    def publish(self, files: Files, folder: str = "") -> None:
        self.run.log_files(files)
        self.write(files, folder)

    def write(self, files: Files, folder: str = "") -> None:
        if self.out:
            write_folder(self.out, {f"{folder}/{name}" if folder else name: each for name, each in files.items()})


@contextmanager
def publishing(settings: RunSettings, command: str, name: str | None = None) -> Iterator[Publisher]:
    """Enter it before the slow imports, since MLflow starts up meanwhile. The folder is checked first."""
    if settings.out:
        check_folder(settings.out)
    with tracked_run(settings, command, name=name) as run:
        yield Publisher(run, settings.out, bool(settings.out or settings.tracking))


def rule_files(rules: "RuleSet") -> dict[str, str]:
    return {"rules.json": rules.to_json(), "rules.sql": rules.to_sql_file()}


def figure_files(metrics: Mapping[str, Any], page: "Page") -> dict[str, str]:
    return {"metrics.json": to_json(metrics), "report.html": page.to_html()}


def to_json(figures: Mapping[str, Any]) -> str:
    return json.dumps(figures, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
