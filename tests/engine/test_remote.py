"""Workers that someone else started, with TLS and no shared disk, and everything on S3."""

import os
import shutil
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import boto3
import pytest

import upwave
from running import (
    CHAIN,
    command,
    free_port,
    listening,
    started,
    wait_for,
    write_line,
    write_workflow,
)
from upwave.engine.cluster.backends import connect
from upwave.workflow.cluster import Cluster

ROOT = Path(__file__).parents[2]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
DASK = [sys.executable, "-m", "dask"]


@pytest.fixture
def processes():
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(
            started(arguments, **QUIET, **options)
        )


def start_scheduler(processes, *flags):
    port = free_port()
    where = ["--host", "127.0.0.1", "--port", port, "--dashboard-address", "127.0.0.1:0"]
    processes(*DASK, "scheduler", *where, "--no-dashboard", *flags)
    wait_for(lambda: listening(port))
    return f"127.0.0.1:{port}"


def start_worker(processes, address, folder, *flags, env=None):
    folder.mkdir()
    own = ["--nthreads", 1, "--no-nanny", "--local-directory", folder, "--host", "127.0.0.1"]
    own += ["--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    processes(*DASK, "worker", address, *own, *flags, cwd=folder, env=env)


def test_a_run_on_s3_through_a_scheduler_with_tls(client, processes, tmp_path, tmp_path_factory):
    local = tmp_path_factory.mktemp("local")
    line = write_line(local, shots=20)
    upwave.run(write_workflow(local, line), client)
    port = free_port()
    processes(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port)
    env = {**os.environ, "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}"}
    subprocess.run([ROOT / "cluster" / "certificates", tmp_path / "tls"], check=True, **QUIET)
    tls = {"ca_file": "tls/ca.pem", "cert": "tls/cert.pem", "key": "tls/key.pem"}
    flags = [f"--tls-{name.replace('_', '-')}={tmp_path / path}" for name, path in tls.items()]
    address = f"tls://{start_scheduler(processes, *flags)}"
    for name in ("first", "second"):
        start_worker(processes, address, tmp_path / name, *flags, env=env)
    wait_for(lambda: listening(port))
    s3 = boto3.client("s3", endpoint_url=env["AWS_ENDPOINT_URL"])
    s3.create_bucket(Bucket="survey")
    s3.upload_file(line, "survey", "line.sgy")
    workflow = write_workflow(
        tmp_path,
        "s3://survey/*.sgy",
        output={"directory": "s3://survey/run", "segy": "s3://survey/out/result.sgy"},
        cluster={"scheduler": address, "tls": tls},
        qc={"report": True},
    )

    done = command("run", workflow, env=env)

    def content(key):
        return s3.get_object(Bucket="survey", Key=key)["Body"].read()

    assert done.returncode == 0, done.stderr
    assert content("out/result.sgy") == (local / "result.sgy").read_bytes()
    texts = ("run.log", "run.json", "status.json", "resolved-workflow.yaml", "report.html")
    for text in (done.stdout, *(content(f"run/{name}").decode() for name in texts)):
        assert env["AWS_SECRET_ACCESS_KEY"] not in text
        assert env["AWS_ACCESS_KEY_ID"] not in text
    assert not [*tmp_path.rglob("*.zarr"), *tmp_path.rglob("*.sgy")]
    assert "State: finished" in command("status", "s3://survey/run", env=env).stdout
    assert command("clean", "s3://survey/run", env=env).returncode == 0
    assert not s3.list_objects_v2(Bucket="survey", Prefix="run/cubes/ingest")["KeyCount"]


def test_a_worker_with_another_version_is_refused(line, processes, tmp_path):
    other = tmp_path / "other" / "upwave"
    shutil.copytree(Path(upwave.__file__).parent, other, ignore=lambda *_: ["__pycache__"])
    (other / "_version.py").write_text('__version__ = "0.0.1"\n')
    address = start_scheduler(processes)
    env = {**os.environ, "PYTHONPATH": str(other.parent)}
    start_worker(processes, address, tmp_path / "worker", env=env)
    with pytest.raises(upwave.InputError, match=r"has Upwave 0\.0\.1"):
        upwave.run(write_workflow(tmp_path, line, cluster={"scheduler": address}))


def test_the_dashboard_names_tasks_after_the_steps(line, page, tmp_path):
    names = """() => (window.Bokeh?.documents ?? []).flatMap(document => [...document.all_models]
        .filter(model => model.data?.name).flatMap(model => [...model.data.name])).join(' ')"""
    with connect(Cluster(workers=1, dashboard="0"), ".") as client:
        assert client.scheduler.address.startswith("tcp://127.0.0.1:")
        assert client.dashboard_link.startswith("http://127.0.0.1:")
        page.goto(client.dashboard_link)
        page.wait_for_function("() => window.Bokeh?.documents?.length", timeout=120_000)
        running = threading.Thread(target=upwave.run, args=(write_workflow(tmp_path, line), client))
        running.start()
        wait_for(lambda: "remove_direct_wave" in page.evaluate(names))
        assert running.is_alive()
        running.join()
        wait_for(lambda: all(step in page.evaluate(names) for step in ("ingest", *CHAIN)))
