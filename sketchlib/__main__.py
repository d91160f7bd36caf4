"""`python -m sketchlib` is the `sketchlib` command."""

from sketchlib.cli.main import main

main()
