import sys

from iesdsl.cli.main import main

sys.exit(main())
