"""`python -m lapdsl`."""

import sys

from lapdsl.cli import main

if __name__ == "__main__":
    sys.exit(main())
