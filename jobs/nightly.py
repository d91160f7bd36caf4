"""spark-submit jobs/nightly.py <the arguments of sketchlib nightly>"""

import sys

from sketchlib.cli.main import main

main(["nightly", *sys.argv[1:]])
