"""Jobs in a process of their own, which is ended if one passes its time limit. Nothing else can stop compiled code.

Jobs go to the process's stdin as pickles. On its stdout come back a word whenever a run begins or its clock starts or
stops, and then the `Answer`. What a method prints goes to stderr.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import IO, Any

from numba import cloudpickle  # which, unlike pickle, can carry a lambda or a function of a script

from .answer import Answer
from .result import ERROR, TIME_LIMIT
from .timing import Job, Timer

_BEGINS, _RUNNING, _PAUSED, _ENDED = "begins", "running", "paused", "ended"
_GRACE_SECONDS = 1.0  # before the process is ended, for the imports of a first run


class Worker:
    """Runs jobs as a `Timer` does, within a time limit. Its process starts when it is needed."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, job: Job) -> Answer:
        """The answer, or the status of a job that took too long or brought its process down."""
        try:
            packed = cloudpickle.dumps(job)
        except Exception as error:
            text = f"time_limit needs a function that can be pickled: {type(error).__name__}: {error}"
            return Answer(status=ERROR, diagnosis=text)
        process = self._process or self._start()
        assert process.stdin
        with suppress(OSError):  # a process that has ended shows below
            pickle.dump(packed, process.stdin)
            process.stdin.flush()
        found = self._wait()
        if isinstance(found, Answer) and not found.seconds > self._limit:
            return found
        if found == _ENDED:
            code = process.wait()
            self.close()
            return Answer(status=ERROR, diagnosis=f"the method's process ended with exit status {code}")
        if found is None:
            self.close()
        return Answer(status=TIME_LIMIT, diagnosis=f"It took more than {self._limit:g} s.")

    def close(self) -> None:
        """End the process."""
        if process := self._process:
            self._process = None
            process.kill()
            process.wait()
            with suppress(OSError):
                assert process.stdin
                process.stdin.close()

    def _start(self) -> "subprocess.Popen[bytes]":
        code = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
        self._process = subprocess.Popen(
            [sys.executable, "-c", code, *map(str, sys.path)], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_read, args=(self._process.stdout, self._messages), daemon=True).start()
        return self._process

    def _wait(self) -> Any:
        """The answer or `_ENDED`; or None once the clock of one run has passed the limit."""
        left, since = 0.0, None
        while True:
            try:
                message = self._messages.get(
                    timeout=None if since is None else min(max(left, 0.0), threading.TIMEOUT_MAX)
                )
            except queue.Empty:
                return None
            if message == _BEGINS:
                left = self._limit + _GRACE_SECONDS
            elif message == _RUNNING:
                since = time.monotonic()
            elif message == _PAUSED and since is not None:
                left, since = left - (time.monotonic() - since), None
            else:
                return message


def _read(stream: IO[bytes], messages: "queue.SimpleQueue[Any]") -> None:
    with stream, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(stream))
    messages.put(_ENDED)


def serve() -> None:
    """The process's own loop. It ends with its stdin, even in the middle of a job."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        _read(incoming, jobs)
        os._exit(0)

    def send(message: Any) -> None:
        pickle.dump(message, outgoing)
        outgoing.flush()

    threading.Thread(target=listen, daemon=True).start()
    timer = Timer(lambda: send(_BEGINS), lambda running: send(_RUNNING if running else _PAUSED))
    with suppress(KeyboardInterrupt):
        while (packed := jobs.get()) != _ENDED:
            try:
                job = pickle.loads(packed)
            except Exception as error:
                answer = Answer(
                    status=ERROR, diagnosis=f"the function could not be loaded for its time_limit: {error!r}"
                )
            else:
                answer = timer.run(job)
            sys.stdout.flush()
            send(answer)
