"""spark-submit jobs/similar.py <the arguments of sketchlib similar>"""

import sys

from sketchlib.cli.main import main

main(["similar", *sys.argv[1:]])
