"""Load whatever a command takes as RULES."""

import re
from os import PathLike

from riff_spark.engines.java import require_pyspark
from riff_spark.rules.ruleset import RuleSet

RulesLike = RuleSet | str | PathLike[str]


def load_rules(address: RulesLike) -> RuleSet:
    """A rules.json, a text file of hand-written rules, or a `models:/NAME@champion` address.

    A file at a URL such as s3a:// is read through Spark.
    """
    if isinstance(address, RuleSet):
        return address
    if isinstance(address, str) and re.match(r"(?!models:|runs:|https?:)\w[\w+.-]+:/", address):
        require_pyspark()
        from riff_spark.io.spark.remote_files import load_remote_rules

        return load_remote_rules(address)
    return RuleSet.load(address)
