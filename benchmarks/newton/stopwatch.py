"""usage: stopwatch.py FOLDER LIMIT COMMAND...

Runs the command for at most LIMIT seconds (0 for no limit), and writes what it used in FOLDER. A
child's peak memory starts from its parent's, so the parent has to be as small as this script.
"""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path


def main(folder: str, limit: str, *command: str) -> None:
    began = time.perf_counter()
    status = subprocess.call(
        command,
        close_fds=False,
        preexec_fn=lambda: signal.setitimer(signal.ITIMER_REAL, float(limit)),
    )
    seconds = time.perf_counter() - began
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    used = {
        "seconds": seconds,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "megabytes": usage.ru_maxrss / 1024,
    }
    Path(folder, f"{os.getpid()}.used").write_text(json.dumps(used))
    sys.exit(128 - status if status < 0 else status)  # a signal, as a shell reports it


if __name__ == "__main__":
    main(*sys.argv[1:])
