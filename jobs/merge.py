"""spark-submit jobs/merge.py <the arguments of sketchlib merge>"""

import sys

from sketchlib.cli.main import main

main(["merge", *sys.argv[1:]])
