"""Start the drop-in's worker, or ask whether it lives: ``python launch.py ACTION FOLDER PARENT``.

This needs only the standard library, so it is quick, and can report why cyarp does not import.
The worker holds a lock on its log. The system lifts that however the worker ends. On a file
system without locks, as some Lustre and NFS mounts are, its process number stands in.
"""

import os
import subprocess
import sys
from pathlib import Path


def exists(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError:
        return False
    return True


def main(action: str, folder: str, parent: str) -> int:
    if action in ("prepare", "start"):
        os.mkdir(folder, 0o700)
    if action == "prepare":
        return 0
    # -P keeps a cyarp source folder in the current directory from hiding the installed package.
    worker = [sys.executable, "-P", "-m", "cyarp._cli.bridge", folder]
    with open(os.path.join(folder, "log"), "ab") as log:
        if action == "once":
            return subprocess.call(worker, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        import fcntl

        number, is_locked = Path(folder, "process"), True
        try:
            fcntl.flock(log, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return 0
        except OSError:
            is_locked = False
            if number.exists() and exists(int(number.read_text())):
                return 0
        if action == "probe":
            return 1
        # In a session of its own, so that Ctrl-C at the prompt leaves it alone.
        started = subprocess.Popen(
            [*worker, parent],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        if not is_locked:
            number.write_text(str(started.pid))
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
