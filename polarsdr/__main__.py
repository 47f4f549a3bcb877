"""Runs the command line, for `python -m polarsdr`."""

import sys

from polarsdr.cli import main

sys.exit(main())
