"""`modeshift serve`."""

import logging
from argparse import Namespace

from modeshift.cli.options import configure
from service import server
from service.logs import start_logging


def serve(options: Namespace) -> None:
    config = configure(options)
    start_logging()
    logger = logging.getLogger("service")
    server.serve(config.service, config.specs(), lambda url: logger.info("serving on %s", url))
