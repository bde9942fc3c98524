"""Flag a table's rows: spark-submit jobs/apply.py RULES DATA --out PATH

Takes the arguments of `riff apply`. As a wheel task, it is the entry point `riff` with `apply` as first parameter.
"""

import sys

from riff_spark import main

if __name__ == "__main__":
    main(["apply", *sys.argv[1:]])
