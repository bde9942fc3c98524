"""Write rules in another form."""

from os import PathLike

from riff_spark.errors import InputError
from riff_spark.pipelines.steps.rule_files import load_rules
from riff_spark.rules.export.dialects import dialect_named
from riff_spark.rules.export.python import python_module
from riff_spark.rules.export.queries import case_expression, where_clause
from riff_spark.settings.export import ExportSettings


def export(address: str | PathLike[str], settings: ExportSettings) -> str:
    dialect = dialect_named(settings.dialect, settings.name_case)
    try:
        rules = load_rules(address)
    except InputError:
        # Imported only now, since exporting rules should not wait for it.
        from riff_spark.methods.scorecard.card import Scorecard
        from riff_spark.pipelines.score import export_scorecard

        if not Scorecard.is_at(address):
            raise
        return export_scorecard(address, settings.to, dialect, settings.table)
    if settings.types_from is not None:
        from riff_spark.io.tables import open_table

        rules = rules.bind(open_table(settings.types_from, settings, rules.columns, rules.column_names).columns)
    if settings.to == "text":
        return rules.to_text()
    if settings.to == "json":
        return rules.to_json()
    if settings.to == "python":
        return python_module(rules)
    return (where_clause if settings.to == "sql" else case_expression)(rules, dialect)
