"""A real API server, etcd, controller manager and dask operator, and a stand-in kubelet."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import dask_kubernetes
import kr8s
import pytest
from ruamel.yaml import YAML

from running import COMMAND, command, free_port, listening, started, wait_for
from stand_ins import Kubelet

ROOT = Path(__file__).parents[2]
EXAMPLE = str(ROOT / "cluster" / "kubernetes.yaml")
CRDS = (
    Path(dask_kubernetes.__file__).parent / "operator/deployment/helm/dask-kubernetes-operator/crds"
)
KINDS = ("daskclusters", "daskworkergroups", "daskautoscalers")
KINDS += ("deployments", "pods", "secrets", "services")
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}


@pytest.fixture(scope="module")
def kubelet(aws, tmp_path_factory):
    folder, (store, peers, port) = tmp_path_factory.mktemp("k8s"), (free_port() for _ in range(3))
    subprocess.run([ROOT / "cluster" / "certificates", folder], check=True, capture_output=True)
    (folder / "tokens").write_text("dummy-token,admin,1,system:masters\n")
    server = {"server": f"https://127.0.0.1:{port}", "insecure-skip-tls-verify": True}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "test", "cluster": server}],
        "users": [{"name": "test", "user": {"token": "dummy-token"}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    }
    (folder / "config").write_text(json.dumps(config))
    aws.env["KUBECONFIG"] = str(folder / "config")
    with ExitStack() as stack:

        def serve(*program, **flags):
            log = stack.enter_context((folder / f"{Path(program[-1]).name}.log").open("w"))
            flags = [f"--{key.replace('_', '-')}={value}" for key, value in flags.items()]
            env = {**os.environ, "KUBECONFIG": aws.env["KUBECONFIG"]}
            stack.enter_context(
                started([*program, *flags], cwd=folder, env=env, stdout=log, stderr=log)
            )

        etcd = f"http://127.0.0.1:{store}"
        serve(
            "etcd",
            listen_client_urls=etcd,
            advertise_client_urls=etcd,
            listen_peer_urls=f"http://127.0.0.1:{peers}",
        )
        serve(
            "kube-apiserver",
            etcd_servers=etcd,
            bind_address="127.0.0.1",
            advertise_address="127.0.0.1",
            secure_port=port,
            endpoint_reconciler_type="none",
            service_cluster_ip_range="127.2.0.0/24",
            tls_cert_file="cert.pem",
            tls_private_key_file="key.pem",
            token_auth_file="tokens",
            service_account_issuer=server["server"],
            service_account_key_file="cert.pem",
            service_account_signing_key_file="key.pem",
            disable_admission_plugins="ServiceAccount",
        )
        wait_for(lambda: listening(port))
        api = kr8s.api(kubeconfig=aws.env["KUBECONFIG"])
        wait_for(lambda: "default" in [space.name for space in api.get("namespaces")])
        for path in CRDS.glob("*.yaml"):
            kr8s.objects.CustomResourceDefinition(YAML(typ="safe").load(path), api=api).create()
        serve(
            "kube-controller-manager",
            kubeconfig="config",
            secure_port=0,
            leader_elect="false",
            controllers="deployment,replicaset,garbagecollector",
        )
        serve(
            sys.executable,
            "-m",
            "kopf",
            "run",
            "--standalone",
            "--all-namespaces",
            module="dask_kubernetes.operator.controller",
        )
        yield stack.enter_context(Kubelet(folder, api))


def leaves_nothing(kubelet):
    def left():
        time.sleep(1)
        found = (one for kind in KINDS for one in kubelet.api.get(kind, namespace="default"))
        return [one for one in found if one.name != "kubernetes"]

    return wait_for(lambda: not left() and not kubelet.running, 90)


def test_two_workflows_at_once_survive_a_deleted_pod(aws, kubelet, tmp_path):
    folders = [tmp_path / name for name in ("first", "second")]
    with ExitStack() as stack:
        commands = ([*COMMAND, "run", aws.workflow(folder, EXAMPLE)] for folder in folders)
        runs = [stack.enter_context(started(each, env=aws.env, **PIPES)) for each in commands]
        wait_for(lambda: aws.holds("first/run/cubes/deghost") or runs[0].poll() is not None)
        pods = kubelet.api.get("pods", label_selector={"dask.org/component": "worker"})
        working = {
            p.labels["dask.org/cluster-name"]: p for p in pods if p.status.phase == "Running"
        }
        assert len(working) == 2
        for pod in working.values():
            pod.delete()
        for run, folder in zip(runs, folders, strict=True):
            said = run.communicate(timeout=600)[0]
            assert run.returncode == 0, said
            assert aws.result(folder) == aws.expected
    assert leaves_nothing(kubelet)


@pytest.mark.parametrize("moment", ["starting", "working"])
def test_ctrl_c_leaves_nothing_behind(aws, kubelet, tmp_path, moment):
    with started([*COMMAND, "run", aws.workflow(tmp_path, EXAMPLE)], env=aws.env, **PIPES) as run:
        working = f"{tmp_path.name}/run/cubes/screening"
        wait_for(lambda: kubelet.running if moment == "starting" else aws.holds(working))
        os.killpg(run.pid, signal.SIGINT)
        assert "Interrupted" in run.communicate(timeout=120)[0]
    assert leaves_nothing(kubelet)


def test_an_image_that_cannot_be_pulled_is_named(aws, kubelet, tmp_path):
    cluster = {"wait": 10, "kubernetes": {"image": "absent:1"}}
    done = command("run", aws.workflow(tmp_path, cluster), env=aws.env)
    assert done.returncode == 1
    assert "ImagePullBackOff (no image absent:1)" in done.stderr
    assert leaves_nothing(kubelet)
