"""One writer at a time: a lease that its holder renews, and that expires if it dies."""

import contextlib
import json
import logging
import random
import socket
import threading
import time
from collections.abc import Callable
from typing import Self

from calibrator.core.errors import CalibratorError, UnavailableError
from calibrator.store.folder import WRITERS, Folder, LeaseLostError

log = logging.getLogger(__name__)
UNFENCED = "has no conditional writes, so a writer that stalls past its lease is not stopped; run only one at a time"


class Lease:
    """A contender writes its claim and then looks for others. Of two that overlap, at least one sees the other."""

    def __init__(
        self, folder: Folder, *, seconds: float = 60, wait_seconds: float = 600, clock: Callable[[], float] = time.time
    ) -> None:
        self._folder, self._seconds, self._wait_seconds, self._clock = folder, seconds, wait_seconds, clock
        self._key = f"{WRITERS}/{folder.writer}.json"
        self._expires = 0.0
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, name="lease", daemon=True)

    def __enter__(self) -> Self:
        try:
            self._acquire()
            self._folder.confirm_lease = self.confirm
            self._folder.evict_others()
            if not self._folder.fence():
                log.warning("%s %s", self._folder.name, UNFENCED)
        except BaseException:
            self._withdraw()
            raise
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._renewer.join()
        self._withdraw()

    def confirm(self) -> None:
        if self._clock() >= self._expires or not self._folder.exists(self._key):
            raise LeaseLostError(f"the lease on {self._folder.name} was lost, so nothing more was written; run again")

    def _acquire(self) -> None:
        give_up, announced = time.monotonic() + self._wait_seconds, False
        while (holder := self._rival() or self._contend()) is not None:
            if time.monotonic() >= give_up:
                raise UnavailableError(
                    f"{self._folder.name} is being written by {holder}; try again when it has finished"
                )
            if not announced:
                log.info("waiting for the writer on %s to finish with %s", holder, self._folder.name)
                announced = True
            time.sleep(random.uniform(0.1, 0.6))  # unseeded, or two contenders would collide for ever

    def _contend(self) -> str | None:
        self._expires = self._clock() + self._seconds
        self._folder.claim(self._key, self._claim(self._expires))
        rival = self._rival()
        if rival is None and self._folder.exists(self._key):
            return None
        self._folder.remove(self._key)
        return rival or "another process"

    def _rival(self) -> str | None:
        for name in self._folder.names(WRITERS):
            if name.endswith(".json") and not name.startswith(self._folder.writer):
                with contextlib.suppress(ValueError, KeyError):  # just withdrawn, or damaged: holds nothing
                    claim = json.loads(self._folder.read(f"{WRITERS}/{name}") or b"")
                    if claim["expires"] > self._clock():
                        return str(claim["host"])
        return None

    def _keep_renewing(self) -> None:
        while not self._released.wait(self._seconds / 4):
            expires = self._clock() + self._seconds
            try:
                self._folder.write({self._key: self._claim(expires)})
            except LeaseLostError:
                return
            except CalibratorError as error:
                log.warning("could not renew the lease: %s", error)
            else:
                if self._clock() < self._expires:  # a renewal that lands late may have been overtaken
                    self._expires = expires

    def _withdraw(self) -> None:
        self._expires = 0.0
        with contextlib.suppress(CalibratorError):  # it expires by itself
            self._folder.remove(self._key)
        self._folder.close()

    @staticmethod
    def _claim(expires: float) -> bytes:
        return json.dumps({"host": socket.gethostname(), "expires": expires}).encode()
