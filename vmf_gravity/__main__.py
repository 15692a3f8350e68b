"""`python -m vmf_gravity` is the vmf-gravity command."""

import sys

from vmf_gravity.cli import main

if __name__ == "__main__":
    sys.exit(main())
