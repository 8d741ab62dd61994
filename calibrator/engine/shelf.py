"""Results that wait on the local disk, so that memory holds only what is being worked on."""

import io
import pickle
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from calibrator.core.errors import UnavailableError

IN_MEMORY_BYTES = 2**27  # a small site never reaches the disk
Put = Callable[[Any], Callable[[], Any]]  # puts a value away, and returns what fetches it


@contextmanager
def shelf() -> Iterator[Put]:
    """The file has no name, so nothing else can write to it, and it goes with the process."""
    with tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES) as file:

        def put(value: Any) -> Callable[[], Any]:
            start = file.seek(0, io.SEEK_END)
            try:
                pickle.dump(value, file, protocol=5)
                file.flush()
            except OSError as error:
                raise UnavailableError(f"no room in {tempfile.gettempdir()} ({error.strerror}); set TMPDIR") from None

            def fetch() -> Any:
                file.seek(start)
                return pickle.load(file)

            return fetch

        yield put
