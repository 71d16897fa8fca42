"""`python -m sensor_scheduler` is `sensor-scheduler`."""

import sys

from sensor_scheduler.cli.main import main

sys.exit(main())
