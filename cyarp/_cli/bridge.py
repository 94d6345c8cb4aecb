"""The drop-in's worker: ``python -m cyarp._cli.bridge FOLDER [PARENT]``.

``matlab/private/cyarp_call.m`` writes `request` and then `ready` into the folder. The worker
removes both, and answers with `reply`: an error, a warning (either may be empty) and the outputs.
It ends with the folder or the process PARENT, and without that argument, after one request.
"""

import os
import shutil
import sys
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._api.results import ToleranceWarning
from .drop_in import call
from .main import describe
from .raw import read_arrays, write_arrays

WATCH_SECONDS = 0.1
# The worker sleeps for a share of the time that it has been idle, within these limits.
IDLE_SHARE, BRIEFEST_SLEEP, LONGEST_SLEEP = 1 / 20, 2e-4, 0.02


def answer(folder: Path) -> None:
    def write(*arrays: Any) -> None:
        with (folder / "partial").open("wb") as file:
            write_arrays(file, arrays)

    try:
        name, count, seed, *arguments = read_arrays(folder / "request")
        with warnings.catch_warnings(record=True, action="always") as caught:
            outputs = call(name, int(count.item()), [*map(int, seed.flat)], arguments)
        del count, seed, arguments  # Windows cannot remove a file that is mapped
        shown = ToleranceWarning, RuntimeWarning if name == "cyarp_deim" else None
        unmet = [str(one.message) for one in caught if one.category in shown]
        write("", "".join(unmet), *outputs)
    except Exception as error:
        write(describe(error), "")
    with suppress(PermissionError):
        (folder / "request").unlink()
    (folder / "ready").unlink()
    (folder / "partial").replace(folder / "reply")


def is_running(process: int) -> bool:
    """One that was killed, but that nobody has waited for yet, is not."""
    try:
        os.kill(process, 0)
    except OSError:
        return False
    with suppress(OSError):
        return Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[0] != b"Z"
    return True


def watch(folder: Path, parent: int) -> None:
    """End the process, even in the midst of a call."""
    while (folder / "log").exists() and is_running(parent):
        time.sleep(WATCH_SECONDS)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def serve(folder: Path, parent: int) -> None:
    threading.Thread(target=watch, args=(folder, parent), daemon=True).start()
    ready = str(folder / "ready")
    while True:
        start = time.monotonic()
        while not os.path.exists(ready):
            idle = time.monotonic() - start
            time.sleep(min(max(IDLE_SHARE * idle, BRIEFEST_SLEEP), LONGEST_SLEEP))
        answer(folder)


if __name__ == "__main__":
    if len(sys.argv) > 2:
        serve(Path(sys.argv[1]), int(sys.argv[2]))
    else:
        answer(Path(sys.argv[1]))
