import sys

from volsweep.cli import main

sys.exit(main())
