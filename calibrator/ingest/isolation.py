"""Calls into C libraries, made in a helper process, since ecCodes and HDF5 can crash or hang on corrupt files.

The helper loads the function's file on its own, without this package, so that it starts quickly. That file therefore
imports nothing of ours and names its `LIBRARY`; arguments and results are built-in values and numpy arrays.
"""

import atexit
import faulthandler
import importlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

PATIENCE_SECONDS = 15.0
MEMORY_BYTES = 3 * 2**29  # a corrupt count must not take all the machine has
SLOWEST_BYTES_PER_SECOND = 10**7
ENVIRONMENT = {
    "HDF5_USE_FILE_LOCKING": "FALSE",  # a file that is left open must not shut out its writer
    "OPENBLAS_NUM_THREADS": "1",
    # Decoding allocates the same large arrays again and again: glibc should keep them, not ask the kernel each time.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
}
Result = TypeVar("Result")


class LibraryError(Exception):
    """The library refused its input, crashed or hung."""


class _Helper:
    """One process for one file of functions. It starts on first use, and again after a crash."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.lock = threading.Lock()
        self.process: subprocess.Popen[bytes] | None = None

    def call(self, function: str, arguments: tuple[Any, ...], size: int) -> Any:
        with self.lock:
            if self.process is None or self.process.poll() is not None:
                self._start()
            allowance = PATIENCE_SECONDS + size / SLOWEST_BYTES_PER_SECOND, MEMORY_BYTES + 4 * size
            succeeded, result = self._exchange((function, arguments, *allowance))
        if not succeeded:
            raise LibraryError(result)
        return result

    def _start(self) -> None:
        self.stop()
        self.process = subprocess.Popen(
            [sys.executable, "-P", __file__, self.file],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | ENVIRONMENT,
        )
        ready, failure = self._exchange(sys.path)
        if not ready:  # a broken installation, which must not pass for a corrupt file
            self.stop()
            raise ImportError(failure)

    def _exchange(self, request: object) -> tuple[bool, Any]:
        process = self.process
        assert process and process.stdin and process.stdout  # noqa: PT018
        try:
            pickle.dump(request, process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.stop()
            return False, "the library crashed or hung on it"
        except BaseException:
            self.stop()  # or the next caller would get this call's answer
            raise

    def stop(self) -> None:
        process, self.process = self.process, None
        if process:
            with suppress(OSError), process:
                process.kill()


_helpers: dict[str, _Helper] = {}


def isolated(function: Callable[..., Result], *arguments: Any, size: int = 0) -> Result:
    """`function(*arguments)`, or LibraryError. Safe to call from many threads.

    A result that is known to be large earns time and memory by its `size` in bytes.
    """
    file = function.__code__.co_filename
    return _helpers.setdefault(file, _Helper(file)).call(function.__name__, arguments, size)


@atexit.register
def _stop_helpers() -> None:
    for helper in _helpers.values():
        helper.stop()


def _limit_memory(size: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # where the system allows it
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (size, resource.getrlimit(resource.RLIMIT_DATA)[1]))


def _serve(file: str) -> None:
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not mix with the replies
    functions: dict[str, Any] = {"__name__": "functions"}

    def load() -> None:
        sys.path[:] = pickle.load(requests)
        exec(compile(Path(file).read_bytes(), file, "exec"), functions)
        importlib.import_module(functions["LIBRARY"])

    def answer(work: Callable[..., Any], *arguments: Any) -> None:
        try:
            reply = True, work(*arguments)
        except Exception as error:
            reply = False, str(error) or type(error).__name__
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()

    answer(load)
    with suppress(EOFError):
        while True:
            function, arguments, seconds, memory = pickle.load(requests)
            _limit_memory(memory)
            faulthandler.dump_traceback_later(seconds, exit=True)  # works even while C code is stuck
            answer(functions[function], *arguments)
            faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    _serve(sys.argv[1])
elif hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.clear)  # a forked child must not share its parent's pipes
