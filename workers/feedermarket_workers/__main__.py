"""One worker process, as `launch.start_workers` starts it."""

import os
import sys

from feedermarket.core import logs
from feedermarket_workers.launch import BROKER_VARIABLE, LOG_FORMAT_VARIABLE, LOG_LEVEL_VARIABLE
from feedermarket_workers.worker import Worker

logs.configure(
    "worker",
    level=os.environ.get(LOG_LEVEL_VARIABLE) or "info",
    as_json=os.environ.get(LOG_FORMAT_VARIABLE, "").lower() != "text",
)
# Celery writes banners straight to standard output, which supervisors merge with the log.
os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
Worker(os.environ[BROKER_VARIABLE]).serve()
