"""Workers as pods, through dask's operator.

Upwave makes and deletes the DaskCluster itself, and has dask-kubernetes only connect to it. That
library would wait for ever on a pod that cannot start, and leave the cluster behind on Ctrl-C.
"""

import copy
import inspect
import math
import os
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from upwave.engine.cluster import base
from upwave.errors import InputError
from upwave.workflow.cluster import Cluster

# What a pod needs of the client's environment in order to reach the same object store.
_PASSED_ON = (
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
    "AWS_ENDPOINT_URL",
    "AWS_ENDPOINT_URL_S3",
    "AWS_DEFAULT_REGION",
    "AWS_REGION",
    "AWS_EC2_METADATA_DISABLED",
)
_IDLE_SECONDS = 3600  # after which the operator deletes a cluster whose client was killed
_POLL_SECONDS = 1.0  # between looks at the scheduler's pod as it starts
_NAME_LETTERS = 32  # of the user's name for the cluster, so that its pods' names stay legal


class Kubernetes(base.Backend):
    def __init__(self, settings: Cluster, directory: str) -> None:
        super().__init__(settings, directory)
        assert settings.kubernetes
        self._kube, self._options = settings.kubernetes, dict(settings.kubernetes.options)
        stem = self._options.pop("name", self._kube.name)[:_NAME_LETTERS]
        self.name = f"{stem}-{uuid.uuid4().hex[:8]}"
        self._namespace = self._options.pop("namespace", self._kube.namespace)
        self._custom = self._options.pop("custom_cluster_spec", None)
        # The user's own pods may mount a volume.
        self.shares_disk = self._custom is not None

    def check(self) -> None:
        self._operator()

    def specification(self) -> dict[str, Any]:
        """The DaskCluster resource."""
        spec = self._custom_specification() if self._custom else self._usual_specification()
        spec["metadata"]["name"] = self.name
        spec["spec"]["scheduler"]["service"]["selector"]["dask.org/cluster-name"] = self.name
        variables = base.remote_environment(self.settings)
        for role in ("scheduler", "worker"):
            container = spec["spec"][role]["spec"]["containers"][0]
            # distributed no longer installs the commands that dask-kubernetes still writes.
            if container.get("args", [""])[0] == f"dask-{role}":
                container["args"] = ["dask", role, *container["args"][1:]]
            own = container.get("env") or []
            named = {entry["name"] for entry in own}
            ours = [{"name": key, "value": v} for key, v in variables.items() if key not in named]
            container["env"] = [*ours, *own]
        if secret := self._kube.secret or (self.name if self._credentials() else None):
            worker = spec["spec"]["worker"]["spec"]["containers"][0]
            worker["envFrom"] = [*worker.get("envFrom", ()), {"secretRef": {"name": secret}}]
        return spec

    def start(self, stack: ExitStack) -> Any:
        operator, kr8s = self._operator(), base.library("kr8s", "kubernetes")
        try:
            self._api = kr8s.api()
            self._namespace = self._namespace or self._api.namespace
            self._create(stack, kr8s)
        except Exception as error:
            raise InputError(
                f"Kubernetes refused the cluster ({type(error).__name__}: {error}).\nCheck that "
                "kubectl reaches it, that dask's operator is installed, and cluster.kubernetes."
            ) from None
        deadline = time.monotonic() + self.wait
        while not any(pod.ready() for pod in self._pods("scheduler")):
            if time.monotonic() > deadline:
                raise self.gave_up("scheduler")
            time.sleep(_POLL_SECONDS)
        others = {k: v for k, v in self._options.items() if k not in self._of_specification()}
        others = {"quiet": True, **others, "shutdown_on_close": False}
        cluster = operator.KubeCluster.from_name(self.name, namespace=self._namespace, **others)
        return self.scaled_client(stack.enter_context(cluster))

    def reason(self) -> str:
        said = set()
        for pod in (*self._pods("scheduler"), *self._pods("worker")):
            status = pod.raw.get("status", {})
            states = [
                c.get("state", {}).get("waiting") for c in status.get("containerStatuses", ())
            ]
            states += [c for c in status.get("conditions", ()) if c["status"] == "False"]
            for state in [state for state in states if state and state.get("reason")][:1]:
                said.add(f"{state['reason']} ({state.get('message', 'no message')})")
        if said:
            return f"Kubernetes says of its pods: {'; '.join(sorted(said))}."
        if not self._pods("scheduler"):
            return f"No pod was made for the DaskCluster {self.name}: is dask's operator running?"
        return (
            f"No worker pod of {self.name} has joined: see their logs, and the namespace's quota."
        )

    def _create(self, stack: ExitStack, kr8s: Any) -> None:
        kind = kr8s.objects.new_class("DaskCluster", "kubernetes.dask.org/v1", asyncio=False)
        cluster = kind(self.specification(), namespace=self._namespace, api=self._api)

        def delete() -> None:
            with suppress(kr8s.NotFoundError):
                cluster.delete()

        stack.callback(delete)
        cluster.create()
        if self._credentials() and not self._kube.secret:
            # As the cluster's child it is deleted with it. Pods wait for it meanwhile.
            owner = {key: cluster.raw[key] for key in ("apiVersion", "kind")}
            owner |= {"name": self.name, "uid": cluster.raw["metadata"]["uid"]}
            metadata = {"name": self.name, "ownerReferences": [owner]}
            secret = {"metadata": metadata, "stringData": self._credentials()}
            kr8s.objects.Secret(secret, namespace=self._namespace, api=self._api).create()

    def _usual_specification(self) -> dict[str, Any]:
        memory, threads = base.worker_memory(self.settings), self.settings.threads
        share = {"memory": f"{math.ceil(memory / 2**20)}Mi", "cpu": str(threads)}
        arguments = {
            "image": self._kube.image,
            "n_workers": self.least_workers,
            "resources": {"requests": share, "limits": share},
            "worker_command": f"dask worker --nthreads {threads} --memory-limit {memory}",
            "idle_timeout": _IDLE_SECONDS,
        }
        arguments |= {k: v for k, v in self._options.items() if k in self._of_specification()}
        return dict(self._operator().make_cluster_spec(self.name, **arguments))

    def _custom_specification(self) -> dict[str, Any]:
        if isinstance(self._custom, str):
            return dict(YAML(typ="safe").load(Path(self._custom)))
        return copy.deepcopy(self._custom)

    def _of_specification(self) -> set[str]:
        return set(inspect.signature(self._operator().make_cluster_spec).parameters)

    def _pods(self, role: str) -> list[Any]:
        labels = {"dask.org/cluster-name": self.name, "dask.org/component": role}
        return list(self._api.get("pods", namespace=self._namespace, label_selector=labels))

    @staticmethod
    def _credentials() -> dict[str, str]:
        return {name: os.environ[name] for name in _PASSED_ON if name in os.environ}

    @staticmethod
    def _operator() -> Any:
        return base.library("dask_kubernetes.operator", "kubernetes")
