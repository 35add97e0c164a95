"""Runs the command line, for `python -m hpvjax`."""

import sys

from hpvjax.cli.main import main

sys.exit(main())
