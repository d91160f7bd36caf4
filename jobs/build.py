"""spark-submit jobs/build.py <the arguments of sketchlib build>"""

import sys

from sketchlib.cli.main import main

main(["build", *sys.argv[1:]])
