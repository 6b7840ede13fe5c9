"""The lock that keeps two runs from writing one folder.

It is the operating system's lock on an empty file, and not the file's existence. So it ends with its process, however
that ends, and a file that a killed run has left means nothing.
"""

import errno
import os
import sys
import weakref
from contextlib import suppress
from pathlib import Path

from ..errors import InputError

LOCK = ".lock"
_TAKEN = (errno.EACCES, errno.EAGAIN)

# A POSIX lock belongs to a process: a forked child does not keep it alive, but it does not stop another thread either.
_held: dict[tuple[int, str], object] = {}


class FolderLock:
    """Held from its making until `release`, or until nothing refers to it."""

    def __init__(self, folder: Path) -> None:
        key, token = (os.getpid(), os.path.normcase(os.path.realpath(folder))), object()
        path, busy = (
            Path(key[1], LOCK),
            f"{folder} is being written by another run; wait for it, or choose another --out",
        )
        if _held.setdefault(key, token) is not token:
            raise InputError(busy)
        try:
            file, self.is_enforced = _open_locked(path)
        except BaseException as error:
            del _held[key]
            if isinstance(error, BlockingIOError):
                raise InputError(busy) from None
            if isinstance(error, OSError):
                raise InputError(f"{folder}: cannot write to the folder: {error.strerror}") from None
            raise
        self.release = weakref.finalize(self, _release, key, path, file)


def _open_locked(path: Path) -> tuple[int, bool]:
    """The open file, and whether its file system has locks. Raises BlockingIOError if another process holds it."""
    while True:
        file = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(file)
        except OSError as error:
            if error.errno not in _TAKEN:
                return file, False
            os.close(file)
            raise BlockingIOError from None
        with suppress(FileNotFoundError):  # the last holder may have removed the file since it was opened
            if os.path.samestat(os.fstat(file), os.stat(path)):
                return file, True
        os.close(file)


def _lock(file: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _release(key: tuple[int, str], path: Path, file: int) -> None:
    if key[0] != os.getpid():  # a forked child is ending, and its parent goes on
        return
    # POSIX must remove the file while it is still locked. Windows removes it only once no process has it open.
    steps = [path.unlink, lambda: os.close(file)]
    for step in reversed(steps) if sys.platform == "win32" else steps:
        with suppress(OSError):
            step()
    del _held[key]
