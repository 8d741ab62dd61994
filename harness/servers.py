"""Real servers on loopback, for tests and benchmarks."""

import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import s3fs

from flows.environment import NO_TELEMETRY

BIN = Path(sys.executable).parent
PATIENCE = 600  # seconds; only a test that is failing waits this long
S3_KEYS = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummysecret", "AWS_EC2_METADATA_DISABLED": "true"}


def free_ports(count):
    """Ports that are free, as is each plus 10,000 (SeaweedFS takes both), and below those the kernel hands out."""
    ports = []
    for port in random.Random(os.getpid() + time.monotonic_ns()).sample(range(12000, 22000), 500):
        try:
            with socket.create_server(("127.0.0.1", port)), socket.create_server(("127.0.0.1", port + 10000)):
                ports.append(port)
        except OSError:
            continue
        if len(ports) == count:
            return ports
    raise RuntimeError("no free ports")


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.1)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def answer(url, **options):
    """The reply to a GET, or None if there is none."""
    with suppress(httpx.TransportError):
        return httpx.get(url, **{"timeout": 30, "trust_env": False} | options)
    return None


def is_ok(url):
    return (reply := answer(url)) is not None and reply.status_code == 200


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


class Process:
    """A command in a process group of its own, which ends with the `with` block. Its output goes to `log`."""

    def __init__(self, command, log, environment, **options):
        self.log = log
        with log.open("wb") as file:
            self._child = subprocess.Popen(
                list(map(str, command)),
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                start_new_session=True,
                **{"cwd": log.parent} | options,
            )
        self.pid, self.poll, self.terminate = self._child.pid, self._child.poll, self._child.terminate
        self._killed = False

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(f"--- {self.log}\n{self.output[-5000:]}")

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    @property
    def records(self):
        """The whole lines of output that are JSON objects."""
        return [json.loads(line) for line in self.output.split("\n")[:-1] if line.startswith("{")]

    def kill(self):
        if not self._killed:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self._killed = True
        self._child.wait()

    def wait(self, seconds=PATIENCE):
        return self._child.wait(seconds)

    def wait_for(self, condition, what):
        """Like `wait_for`, but it gives up as soon as the process has ended."""

        def check():
            ended = self.poll() is not None
            if not (result := condition()) and ended:
                raise RuntimeError(f"{self._child.args} ended before {what}:\n{self.output[-5000:]}")
            return result

        return wait_for(check, what, PATIENCE)

    def wait_for_output(self, text):
        self.wait_for(lambda: text in self.output, repr(text))


@contextmanager
def prefect_server(folder):
    [port] = free_ports(1)
    url = f"http://127.0.0.1:{port}/api"
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    own = {"PREFECT_HOME": str(folder), "PREFECT_SERVER_UI_ENABLED": "false", "PREFECT_SERVER_DATABASE_TIMEOUT": "60"}
    command = [BIN / "prefect", "server", "start", "--host", "127.0.0.1", "--port", port]
    with Process(command, folder / "log", inherited | NO_TELEMETRY | own) as server:
        server.wait_for(lambda: is_ok(f"{url}/ready"), "the Prefect server")
        yield url


class S3Server:
    """SeaweedFS, with telemetry off."""

    def __init__(self, folder):
        self.folder = folder
        self.ports = dict(zip(("master", "volume", "filer", "s3"), free_ports(4), strict=True))
        self.endpoint = f"http://127.0.0.1:{self.ports['s3']}"
        self.options = {"endpoint_url": self.endpoint, "key": "dummy", "secret": "dummysecret"}
        self.environment = S3_KEYS | {"AWS_ENDPOINT_URL": self.endpoint}
        self.files = s3fs.S3FileSystem(**self.options, use_listings_cache=False, skip_instance_cache=True)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        """After `stop`, it comes back at the same address with the same objects."""
        command = [BIN / "weed", "server", f"-dir={self.folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"]
        command += ["-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-volume.max=100", "-s3"]
        command += ["-s3.port.iceberg=0", "-s3.port.lance=0"]
        command += [f"-{part}.port={port}" for part, port in self.ports.items()]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                command, env=os.environ | S3_KEYS, cwd=self.folder, stdout=log, stderr=log, start_new_session=True
            )
        try:
            wait_for(lambda: listening(self.ports["s3"]) and self._writable(), "SeaweedFS")
        except BaseException:
            self.stop()
            raise

    def stop(self):
        if self.process.returncode is None:
            os.killpg(self.process.pid, signal.SIGKILL)  # a polite stop takes 25 s
            self.process.wait()

    def _writable(self):
        try:
            if not self.files.exists("bucket"):
                self.files.mkdir("bucket")
            self.files.pipe_file("bucket/ready", b"yes")
            self.files.rm_file("bucket/ready")
        except OSError:
            return False
        return True
