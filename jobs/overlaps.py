"""spark-submit jobs/overlaps.py <the arguments of sketchlib overlaps>"""

import sys

from sketchlib.cli.main import main

main(["overlaps", *sys.argv[1:]])
