"""The example clusters, checked against their libraries without starting anything."""

import inspect
import os
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import upwave
from running import wait_for, write_workflow
from upwave.engine.cluster import submit
from upwave.engine.cluster.backends import backend_of, check_cluster, connect
from upwave.engine.run_folder.status import Journal, LogListener
from upwave.files import documents
from upwave.workflow.cluster import Cluster
from upwave.workflow.loader import load_cluster

EXAMPLES = Path(__file__).parents[2] / "cluster"


def example(name):
    return load_cluster(str(EXAMPLES / f"{name}.yaml"))


def accepted(kind):
    return {name for base in kind.__mro__ for name in inspect.signature(base.__init__).parameters}


@pytest.mark.parametrize("name", ["local", "scheduler", "slurm", "kubernetes", "aws"])
def test_a_workflow_can_name_each_example(name):
    workflow = {"input": {"pressure": "a.sgy"}, "cluster": EXAMPLES / f"{name}.yaml"}
    cluster = upwave.load_workflow(workflow).cluster
    assert cluster.kind == name.replace("aws", "cloud")
    assert name != "scheduler" or cluster.tls.cert == str(EXAMPLES / "tls" / "cert.pem")


def backend(name, folder=".", **changes):
    settings = Cluster.model_validate(example(name).model_dump(exclude_unset=True) | changes)
    return backend_of(settings, str(folder))


def container(spec, role):
    (only,) = spec["spec"][role]["spec"]["containers"]
    return only


def test_the_cloud_library_knows_every_argument_and_gets_no_credentials():
    from dask_cloudprovider.aws import EC2Cluster

    arguments = backend("aws").arguments()
    assert set(arguments) <= accepted(EC2Cluster)
    assert arguments["env_vars"]["OPENBLAS_NUM_THREADS"] == "1"
    assert os.environ["AWS_SECRET_ACCESS_KEY"] not in str(arguments)


@pytest.mark.parametrize("role", ["scheduler", "worker"])
def test_dask_has_the_command_that_a_pod_runs(role):
    program, *arguments = container(backend("kubernetes").specification(), role)["args"]
    done = subprocess.run(
        [sys.executable, "-m", program, *arguments, "--help"], capture_output=True
    )
    assert done.returncode == 0, done.stderr


def test_pods_get_the_image_the_settings_and_a_secret_of_their_own_run():
    first, second = (backend("kubernetes").specification() for _ in range(2))
    assert first["metadata"]["name"] != second["metadata"]["name"]
    worker = container(first, "worker")
    assert worker["image"] == "upwave:0.1.0"
    assert worker["resources"]["limits"]["memory"] == "3815Mi"
    assert shlex.join(worker["args"]).startswith(
        "dask worker --nthreads 1 --memory-limit 4000000000"
    )
    assert {"name": "OMP_NUM_THREADS", "value": "1"} in worker["env"]
    assert worker["envFrom"] == [{"secretRef": {"name": first["metadata"]["name"]}}]
    assert os.environ["AWS_SECRET_ACCESS_KEY"] not in str(first)


def test_the_users_own_pod_options_stand():
    own = {"image": "a", "secret": "keys", "options": {"env": {"OMP_NUM_THREADS": "2"}}}
    worker = container(backend("kubernetes", kubernetes=own).specification(), "worker")
    assert [entry["value"] for entry in worker["env"] if entry["name"] == "OMP_NUM_THREADS"] == [
        "2"
    ]
    assert worker["envFrom"] == [{"secretRef": {"name": "keys"}}]


@pytest.mark.parametrize("name", ["kubernetes", "aws"])
@pytest.mark.parametrize("key", ["input.pressure", "output.directory", "output.multiples"])
def test_a_path_that_the_workers_cannot_see_is_refused(name, key):
    remote = {"input": {"pressure": "s3://a/b.sgy"}, "output": {"directory": "s3://a/run"}}
    remote["cluster"] = EXAMPLES / f"{name}.yaml"
    check_cluster(upwave.load_workflow(remote))
    with pytest.raises(upwave.InputError, match=f"here: {key} is a path on this machine"):
        check_cluster(upwave.load_workflow(remote, {key: "here"}))


def test_a_run_that_gets_no_worker_ends(line, tmp_path):
    from distributed import Client, LocalCluster

    workflow = write_workflow(tmp_path, line, cluster={"wait": 1})
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty,
        Client(empty, set_as_default=False) as client,
        pytest.raises(upwave.UpwaveError, match=r"no worker for 1.0 s. None has joined"),
    ):
        upwave.run(workflow, client)


def test_the_job_script_keeps_a_folder_name_as_text(tmp_path):
    folder = tmp_path / "line 12; $(date)"
    script = backend("slurm", folder).job_script("tcp://127.0.0.1:1").splitlines()
    assert "#SBATCH -p compute" in script
    assert "#SBATCH --cpus-per-task=16" in script
    (mention,) = (line for line in script if "line 12" in line)
    assert shlex.split(mention) == ["#SBATCH", f"--output={folder}/slurm/%j.log"]
    with pytest.raises(upwave.InputError, match="cannot name this folder"):
        backend("slurm", tmp_path / "two\nlines")


@pytest.mark.parametrize("text", ["a\nb", "a\n", "a b", "$(date)", "a;b", "`a`"])
@pytest.mark.parametrize("key", ["queue", "account", "walltime", "interface"])
def test_nothing_but_a_word_enters_a_job_script(key, text):
    with pytest.raises(upwave.InputError, match=f"slurm.{key}"):
        documents.validate({"slurm": {key: text}}, Cluster, "cluster")


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(upwave.InputError, match=r"pip install 'upwave\[slurm\]'"):
        backend("slurm")


def test_an_adaptive_cluster_grows_from_nothing_and_sees_a_window_of_tasks(monkeypatch, tmp_path):
    monkeypatch.setattr(submit, "WINDOW", 8)
    settings = Cluster(workers={"minimum": 0, "maximum": 1}, dashboard=False)
    with connect(settings, ".") as client, ExitStack() as stack:
        workers = submit.Pool(settings, Journal(str(tmp_path), LogListener()), stack, client)
        drawn, results = [], {}
        absolute = workers.function("absolute", abs)
        # Each waits for the one before, which may be in an earlier window, or finished.
        tasks = (
            drawn.append(i) or submit.Task(absolute, i, -i, [absolute.key(i - 1)])
            for i in range(50)
        )
        for task, _, result in workers.completed(tasks):
            index = task.index
            assert len(drawn) - len(results) <= 8
            results[index] = result
    assert results == {index: index for index in range(50)}


def test_tasks_start_before_their_results_are_asked_for(client, tmp_path):
    with ExitStack() as stack:
        workers = submit.Pool(Cluster(), Journal(str(tmp_path), LogListener()), stack, client)
        touch = workers.function("touch", lambda path: path.touch())
        results = workers.completed([submit.Task(touch, 7, tmp_path / "begun")])
        wait_for((tmp_path / "begun").exists, 60)
        assert [(task.index, result) for task, _, result in results] == [(7, None)]
