"""Flag a Delta table's new rows, once each: spark-submit jobs/stream.py RULES DATA --out PATH

Takes the arguments of `riff stream`. As a wheel task, it is the entry point `riff` with `stream` as first parameter.
"""

import sys

from riff_spark import main

if __name__ == "__main__":
    main(["stream", *sys.argv[1:]])
