"""The runner that a flow starts for itself: python -m rt_runner SPOOL [ALLOWED_CODE…]."""

import logging
import sys
from pathlib import Path

from rt_runner.service.server import serve

logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
serve("tcp://127.0.0.1:*", Path(sys.argv[1]), allowed=sys.argv[2:], tethered=True)
