"""Stand-ins for a container engine: each runs a container's own command as a local process."""

import base64
import os
import re
import shlex
import socket
import subprocess
import threading
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

import kr8s
from ruamel.yaml import YAML

from running import started

IMAGE = "upwave:0.1.0"


class _Engine(threading.Thread):
    """Keeps a process for each container that `wanted()` gives, as (arguments, environment)."""

    def __init__(self, folder):
        super().__init__(daemon=True)
        self.folder, self.running, self._ended = folder, {}, threading.Event()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self._ended.set()
        self.join()
        self.keep(())

    def run(self):
        while not self._ended.wait(0.3):
            self.look()

    def launch(self, name, arguments, variables):
        # The image has Upwave, and nothing of the client's environment.
        machine = ("PATH", "PYTHONPATH", "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
        image = {key: os.environ[key] for key in machine if key in os.environ}
        (home := self.folder / name).mkdir()
        stack = self.running[name] = ExitStack()
        log = stack.enter_context((home / "log").open("w"))
        env = {**image, "HOME": str(home), **variables}
        stack.enter_context(
            started(arguments, env=env, cwd=home, stdout=log, stderr=subprocess.STDOUT)
        )

    def keep(self, names):
        for name in set(self.running) - set(names):
            self.running.pop(name).close()


class Kubelet(_Engine):
    """Runs up to two workers of each cluster. Each pod has a loopback address of its own."""

    def __init__(self, folder, api):
        super().__init__(folder)
        self.api, self.addresses, self._numbers = api, {}, count(2)

    def look(self):
        pods = list(self.api.get("pods", namespace="default"))
        self.keep(pod.metadata.uid for pod in pods)
        for pod in pods:
            with suppress(kr8s.NotFoundError, kr8s.ServerError):
                self._tend(pod, pods)

    def _tend(self, pod, pods):
        (container,), uid = pod.raw["spec"]["containers"], pod.metadata.uid
        if uid in self.running:
            ready = "readinessProbe" not in container or _open(self.addresses[uid], 8787)
            if ready and pod.status.phase != "Running":
                met = [{"type": kind, "status": "True"} for kind in ("Ready", "ContainersReady")]
                pod.patch({"status": {"phase": "Running", "conditions": met}}, subresource="status")
        elif container["image"] != IMAGE:
            waiting = {"reason": "ImagePullBackOff", "message": f"no image {container['image']}"}
            state = {"name": container["name"], "state": {"waiting": waiting}}
            pod.patch({"status": {"containerStatuses": [state]}}, subresource="status")
        elif sum(_role(p) == _role(pod) and p.metadata.uid in self.running for p in pods) < 2:
            self._start(pod, container)

    def _start(self, pod, container):
        variables = {}
        for source in container.get("envFrom", ()):
            found = list(self.api.get("secrets", source["secretRef"]["name"], namespace="default"))
            if not found:
                return  # As a kubelet does, wait for a secret that is not there yet, or has gone.
            variables |= {k: base64.b64decode(v).decode() for k, v in found[0].raw["data"].items()}
        variables |= {entry["name"]: entry["value"] for entry in container["env"]}
        address = self.addresses[pod.metadata.uid] = f"127.1.0.{next(self._numbers)}"
        arguments = [
            re.sub(r"\$\((\w+)\)", lambda m: variables[m[1]], a) for a in container["args"]
        ]
        cluster, role = _role(pod)
        port = 8787 if role == "scheduler" else 8788
        # The last of an option counts, so these keep the pod to its own address.
        arguments += ["--host", address, "--dashboard-address", f"{address}:{port}"]
        if role == "scheduler":
            service = f"{cluster}-scheduler.default"
            with Path(os.environ["UPWAVE_TEST_HOSTS"]).open("a") as hosts:
                hosts.write(f"{address} {service} {service}.svc.cluster.local\n")
        self.launch(pod.metadata.uid, arguments, variables)


class Machines(_Engine):
    """Runs the `docker run` of each EC2 instance's user data. `role` is what its profile grants."""

    def __init__(self, folder, ec2, role):
        super().__init__(folder)
        self.ec2, self.role = ec2, role

    def instances(self):
        found = (
            one
            for part in self.ec2.describe_instances()["Reservations"]
            for one in part["Instances"]
        )
        return {one["InstanceId"]: one for one in found if one["State"]["Name"] == "running"}

    def look(self):
        instances = self.instances()
        self.keep(instances)
        for name in set(instances) - set(self.running):
            data = self.ec2.describe_instance_attribute(InstanceId=name, Attribute="userData")
            script = YAML(typ="safe").load(base64.b64decode(data["UserData"]["Value"]))
            (words,) = (shlex.split(line) for line in script["runcmd"] if "docker run" in line)
            if IMAGE in words:
                flags, arguments = words[: words.index(IMAGE)], words[words.index(IMAGE) + 1 :]
                variables = dict(
                    flags[i + 1].split("=", 1) for i, f in enumerate(flags) if f == "-e"
                )
                self.launch(name, arguments, variables | self.role)


def _role(pod):
    return pod.labels["dask.org/cluster-name"], pod.labels["dask.org/component"]


def _open(address, port):
    with socket.socket() as probe:
        return probe.connect_ex((address, port)) == 0
