"""Standard streams that may fail. If the reader leaves, as `head` does, files and the exit status are still due."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from ..errors import InputError

_READER_LEFT = (errno.EPIPE, errno.EINVAL, errno.ECONNRESET)  # Windows reports a closed pipe as EINVAL


class _Guarded:
    """A stream that drops all it is given after its first failure, and remembers that."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # a process may be started without one
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt("write", text)
        return len(text)

    def flush(self) -> None:
        self._attempt("flush")

    def _attempt(self, method: str, *arguments: str) -> None:
        if self.failure:
            return
        try:
            getattr(self._stream, method)(*arguments)
        except OSError as error:
            self.failure = error
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # Python flushes once more as it ends
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def guarded() -> Iterator[None]:
    """Go on whatever becomes of stdout and stderr. Results that were lost for another cause are an error at the end."""
    out, err = _Guarded(sys.stdout), _Guarded(sys.stderr)
    with redirect_stdout(cast(TextIO, out)), redirect_stderr(cast(TextIO, err)):
        try:
            yield
        finally:
            out.flush()
            if out.failure and out.failure.errno not in _READER_LEFT:
                raise InputError(f"cannot write to stdout: {out.failure.strerror}")
