import sys

from kaldinat.cli.main import main

sys.exit(main())
