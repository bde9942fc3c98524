"""riff nightly"""

from argparse import Namespace

from riff_spark.settings.nightly import NightlySettings

SETTINGS = NightlySettings
POSITIONALS = {"data": "the labelled table: a Delta folder or a catalog table's name"}


def run(arguments: Namespace, settings: NightlySettings) -> None:
    from riff_spark.pipelines.nightly import tell_scheduler
    from riff_spark.pipelines.nightly.run import PastNight, nightly
    from riff_spark.report.console import say
    from riff_spark.report.nightly import print_night

    night = nightly(arguments.data, settings)
    if isinstance(night, PastNight):
        say(f"The night of {night.as_of} has run, and so have later ones; nothing was changed.")
        say(f"Decision: {night.decision}. {night.reason}")
        return
    print_night(night)
    tell_scheduler(night, settings)
