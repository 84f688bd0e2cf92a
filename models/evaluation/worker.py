"""The process that runs one unit. It reads the study and the work from a pipe, and writes events to another."""

import os
import pickle
import signal
import sys
import threading

from reweave.models.evaluation.study import Study


def main() -> None:
    """Serve one unit."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The supervisor decides what an interruption ends.
    events = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a scheme prints is no event, and no part of --json.
    study: Study = pickle.load(sys.stdin.buffer)
    work = pickle.load(sys.stdin.buffer)
    study.problem.training.setflags(write=False)
    threading.Thread(target=_end_with_supervisor, daemon=True).start()
    for event in work.run(study):
        sys.stdout.flush()
        pickle.dump(event, events)
        events.flush()
    os._exit(0)  # Unloading PyTorch would take longer than a small unit does.


def _end_with_supervisor() -> None:
    """The supervisor holds the pipe open, so this returns only once it is gone, however it died."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    main()
