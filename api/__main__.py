"""`python -m deeds` is the `deeds` command."""

import sys

from deeds.launcher.cli import main

sys.exit(main())
