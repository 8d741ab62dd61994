"""Real servers on loopback, for tests and benchmarks."""

import os
import random
import socket
import subprocess
import sys
import time
from pathlib import Path

import s3fs

BIN = Path(sys.executable).parent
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
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        os.killpg(self.process.pid, 9)  # a polite stop takes 25 s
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
