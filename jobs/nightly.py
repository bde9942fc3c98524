"""Retrain and promote: spark-submit jobs/nightly.py DATA --config conf/nightly.yml

Takes the arguments of `riff nightly`. As a wheel task, it is the entry point `riff` with `nightly` as first parameter.
"""

import sys

from riff_spark import main

if __name__ == "__main__":
    main(["nightly", *sys.argv[1:]])
