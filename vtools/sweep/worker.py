"""A worker process: pickled requests on standard input, and pickled replies on standard output.

It ends when its input does, so it never outlives its parent, however that dies.
"""

import gc
import logging
import os
import pickle
import shutil
import sys
import tempfile
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, BinaryIO

from vtools.sweep.perform import Performer
from vtools.threads import set_threads


def serve(scratch: Path) -> None:
    # A user's concealment function may print or read, and must not meet our messages.
    incoming, outgoing = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def reply(message: object) -> None:
        with suppress(OSError):  # the parent is gone, and the listener is about to notice
            outgoing.write(pickle.dumps(message))
            outgoing.flush()

    requests: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests, scratch), daemon=True).start()
    performer = Performer(scratch, lambda level, text: reply((level, text)))
    log = logging.getLogger("vtools")
    log.addHandler(performer)
    log.setLevel(logging.INFO)
    tempfile.tempdir = str(scratch)  # which is removed however the worker ends
    set_threads(1)  # a sweep has a worker for each core
    modules = 0
    while True:
        reply(performer.perform(*requests.get()))
        gc.collect()  # a few objects in cycles hold whole pictures
        if modules < (modules := len(sys.modules)):
            gc.freeze()  # or every collection would walk through all that was imported


def _listen(incoming: BinaryIO, requests: SimpleQueue[Any], scratch: Path) -> None:
    try:
        while True:
            requests.put(pickle.load(incoming))
    finally:
        with suppress(OSError):  # out of reach of the task that is still writing there
            scratch = scratch.rename(f"{scratch}.ended")
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)


if __name__ == "__main__":
    try:
        serve(Path(sys.argv[1]))
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)  # Python's own exit would wait for the listener's file
