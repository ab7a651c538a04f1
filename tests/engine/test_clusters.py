"""The example clusters, checked against their libraries without starting anything."""

import inspect
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from dask_jobqueue.slurm import SLURMJob
from dask_kubernetes.operator import make_cluster_spec

import upwave
from running import wait_for
from upwave.engine.cluster import submit
from upwave.engine.cluster.backends import cluster_arguments, cluster_class, connect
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


@pytest.mark.parametrize("name", ["kubernetes", "aws"])
def test_the_library_knows_every_argument(name):
    settings = example(name)
    assert set(cluster_arguments(settings, ".")) <= accepted(cluster_class(settings))


def test_pods_get_the_image_and_the_memory():
    arguments = cluster_arguments(example("kubernetes"), ".")
    del arguments["namespace"]
    (container,) = make_cluster_spec(**arguments)["spec"]["worker"]["spec"]["containers"]
    assert container["image"] == "upwave:0.1.0"
    assert container["resources"]["limits"]["memory"] == "3815Mi"
    assert container["args"][:5] == [
        "dask-worker",
        "--nthreads",
        "1",
        "--memory-limit",
        "4000000000",
    ]


def test_the_job_script_keeps_a_folder_name_as_text(tmp_path):
    folder = tmp_path / "line 12; $(date)"
    arguments = cluster_arguments(example("slurm"), str(folder))
    assert arguments.pop("scheduler_options")["dashboard_address"].startswith("127.0.0.1:")
    script = SLURMJob("tcp://127.0.0.1:1", **arguments).job_script().splitlines()
    assert "#SBATCH -p compute" in script
    assert "#SBATCH --cpus-per-task=16" in script
    (mention,) = (line for line in script if "line 12" in line)
    assert shlex.split(mention) == ["#SBATCH", f"--output={folder}/slurm/%j.log"]
    with pytest.raises(upwave.InputError, match="cannot name this folder"):
        cluster_arguments(example("slurm"), str(tmp_path / "two\nlines"))


@pytest.mark.parametrize("text", ["a\nb", "a\n", "a b", "$(date)", "a;b", "`a`"])
@pytest.mark.parametrize("key", ["queue", "account", "walltime", "interface"])
def test_nothing_but_a_word_enters_a_job_script(key, text):
    with pytest.raises(upwave.InputError, match=f"slurm.{key}"):
        documents.validate({"slurm": {key: text}}, Cluster, "cluster")


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(upwave.InputError, match=r"pip install 'upwave\[slurm\]'"):
        cluster_class(example("slurm"))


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
