"""Runs the pods of the rendered manifests as local processes, changing only addresses, paths and secrets.

Each pod gets a loopback address of its own, as it would get an address in a cluster, and so keeps its ports.
"""

import os
import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import psutil

from harness.servers import BIN, Process, is_ok
from tests.deploy.manifests import container, image_variables, plain_variables, pods, port_of

POSTGRES = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=Path()).parent


class Pods:
    def __init__(self, overlay, folder, stack, *, secrets, paths):
        self._pods, self._folder, self._stack = pods(overlay), folder, stack
        self._secrets, self._paths = secrets, paths
        self._addresses = (f"127.{100 + os.getpid() // 256 % 100}.{os.getpid() % 256}.{host}" for host in count(1))
        self.services = {name: next(self._addresses) for name in self._pods if name != "dask-worker"}
        self._starts = count()

    def start(self, name):
        pod, address = self._pods[name], self.services.get(name) or next(self._addresses)
        tmp = self._folder / f"{name}-{next(self._starts)}"
        tmp.mkdir()
        environment = self._environment(pod, address, tmp)
        command = [self._local(word, address) for word in container(pod)["command"]]
        process = self._stack.enter_context(Process(command, tmp / "log", environment))
        process.name, process.address = name, address
        return process

    def start_postgres(self):
        variables = self._environment(self._pods["postgres"], self.services["postgres"], self._folder)
        address, port = self.services["postgres"], port_of(self._pods["postgres"], "sql")
        self._stack.enter_context(_postgres(variables, address, port, self._folder / "postgres.log"))

    def wait_for_probes(self, process):
        for kind in ("startupProbe", "readinessProbe", "livenessProbe"):
            if probe := container(self._pods[process.name])[kind].get("httpGet"):
                url = self.url(process, probe["port"]) + probe["path"]
                process.wait_for(lambda url=url: is_ok(url), f"{kind} at {url}")
        listening = [own.laddr for own in psutil.Process(process.pid).net_connections() if own.status == "LISTEN"]
        assert listening
        assert all(address.ip.startswith("127.") for address in listening), listening

    def url(self, process, port_name):
        return f"http://{process.address}:{port_of(self._pods[process.name], port_name)}"

    def _environment(self, pod, address, tmp):
        variables = {name: re.sub("^/tmp", str(tmp), value) for name, value in image_variables().items()}
        variables |= {name: self._local(value, address) for name, value in plain_variables(pod).items()}
        for variable in container(pod)["env"]:
            source = variable.get("valueFrom", {})
            if "fieldRef" in source:
                variables[variable["name"]] = {"status.podIP": address}[source["fieldRef"]["fieldPath"]]
            elif (secret := source.get("secretKeyRef")) and (
                secret["key"] in self._secrets or "optional" not in secret
            ):
                variables[variable["name"]] = self._secrets[secret["key"]]
        machine = {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
        return machine | variables | {"PATH": f"{BIN}:{os.defpath}", "TMPDIR": str(tmp)}

    def _local(self, text, address):
        for theirs, ours in {"$(POD_IP)": address, "0.0.0.0": address, **self._paths}.items():
            text = text.replace(theirs, ours)
        for service, ours in self.services.items():
            text = text.replace(f"//{service}:", f"//{ours}:")
        return self.services["postgres"] if text == "postgres" else text


@contextmanager
def _postgres(variables, address, port, log):
    """What the PostgreSQL image does with its variables, with Debian's server, which refuses to run as root."""
    with tempfile.TemporaryDirectory() as home:
        options = {"cwd": home} | ({"user": "nobody"} if os.geteuid() == 0 else {})
        if "user" in options:
            shutil.chown(home, "nobody")
        user, password = variables["POSTGRES_USER"], variables["POSTGRES_PASSWORD"]
        Path(home, "password").write_text(password)
        Path(home, "password").chmod(0o644)
        environment = {"PGDATA": f"{home}/data", "PGHOST": address, "PGPORT": str(port)}
        environment |= {"PGUSER": user, "PGPASSWORD": password}
        quiet = options | {"stdout": subprocess.DEVNULL}

        def run(program, *arguments, check=True):
            return subprocess.run([POSTGRES / program, *arguments], env=environment, check=check, **quiet)

        run("initdb", "--no-sync", "--encoding=UTF8", "--auth=scram-sha-256", "--pwfile=password", f"--username={user}")
        command = [POSTGRES / "postgres", "-F", "-h", address, "-k", home]
        with Process(command, log, environment, **options) as server:
            server.wait_for(lambda: run("pg_isready", "--quiet", check=False).returncode == 0, "PostgreSQL")
            run("createdb", variables["POSTGRES_DB"])
            try:
                yield
            finally:
                run("pg_ctl", "stop", "--mode=immediate", check=False)  # its children leave the process group
