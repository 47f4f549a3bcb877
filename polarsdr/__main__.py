import sys

from polarsdr.cli import main

sys.exit(main())
