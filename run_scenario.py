"""`python run_scenario.py ARGS` is `ccemu run ARGS`."""

import sys

from emulator.cli.main import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
