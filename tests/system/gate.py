"""Stops Dask workers in the middle of an update, so that a fault lands there however slow the machine is."""

import os
import time
from contextlib import contextmanager
from pathlib import Path

from distributed import Client, WorkerPlugin

from harness.servers import PATIENCE, wait_for


class Gate:
    """While it is shut, a worker that has computed a task neither reports the result nor does anything else."""

    def __init__(self, scheduler, folder, workers=2):
        folder.mkdir()
        self._scheduler, self._folder = scheduler, folder
        with self._client() as client:
            client.wait_for_workers(workers, timeout=PATIENCE)
            client.register_plugin(_plugin(str(folder)), name="gate")

    @contextmanager
    def shut(self):
        with self._client() as client:
            wait_for(lambda: not any(_tasks_held(client).values()), "earlier tasks to be gone")
        for record in self._folder.glob("*.computed"):
            record.unlink()
        (self._folder / "shut").touch()
        try:
            yield
        finally:
            (self._folder / "shut").unlink()

    def computed(self):
        """The (process id, task) pairs since the gate was last shut."""
        pairs = (record.stem.split(" ", 1) for record in self._folder.glob("*.computed"))
        return [(int(pid), task) for pid, task in pairs]

    def _client(self):
        return Client(self._scheduler, timeout=PATIENCE, set_as_default=False)


def _tasks_held(client):
    return client.run(lambda dask_worker: len(dask_worker.state.tasks), on_error="ignore")


def _plugin(folder):
    class Hold(WorkerPlugin):  # a local class travels by value, so workers need not import the tests
        def transition(self, key, start, finish, **_):
            if (start, finish) == ("executing", "memory"):
                Path(folder, f"{os.getpid()} {key}.computed").touch()
                while Path(folder, "shut").exists():
                    time.sleep(0.05)

    return Hold()
