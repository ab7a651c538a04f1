"""moto's EC2 server, with each instance's own command run as a local process."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from running import COMMAND, command, started, wait_for
from stand_ins import Machines
from upwave.workflow.loader import load_cluster

NETWORK = "127.3.0.0/24"
ROLE = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_EC2_METADATA_DISABLED")


@pytest.fixture
def cluster(aws):
    """The shipped example, with two small workers in a network of loopback addresses."""
    vpc = aws.ec2.create_vpc(CidrBlock=NETWORK)["Vpc"]["VpcId"]
    aws.ec2.create_subnet(VpcId=vpc, CidrBlock=NETWORK)
    example = load_cluster(str(Path(__file__).parents[2] / "cluster" / "aws.yaml"))
    values = example.model_dump(exclude_unset=True) | {"workers": 2, "threads": 1, "memory": "2GB"}
    image = aws.ec2.describe_images()["Images"][0]["ImageId"]
    values["cloud"]["options"] = {"region": "us-east-1", "vpc": vpc, "ami": image}
    return values


@pytest.fixture
def machines(aws, tmp_path_factory):
    role = {name: os.environ[name] for name in ROLE}
    with Machines(tmp_path_factory.mktemp("machines"), aws.ec2, role) as running:
        yield running
        assert not running.instances()
        assert not groups(aws)


def groups(aws):
    found = aws.ec2.describe_security_groups()["SecurityGroups"]
    return [group for group in found if group["GroupName"] != "default"]


def start(aws, folder, cluster):
    arguments = [*COMMAND, "run", aws.workflow(folder, cluster)]
    return started(
        arguments, env=aws.env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def test_a_workflow_runs_over_tls_behind_a_closed_group(aws, cluster, machines, tmp_path):
    with start(aws, tmp_path, cluster) as run:
        wait_for(lambda: len(machines.running) == 3 or run.poll() is not None)
        opened = [group["IpPermissions"] for group in groups(aws)]
        said = run.communicate(timeout=600)[0]
    assert run.returncode == 0, said
    assert aws.result(tmp_path) == aws.expected
    (rules,) = opened
    assert [block["CidrIp"] for rule in rules for block in rule["IpRanges"]] == [NETWORK]
    assert not any(rule["Ipv6Ranges"] for rule in rules)
    logs = [log.read_text() for log in machines.folder.glob("*/log")]
    assert [("tls://" in log, "tcp://" in log) for log in logs] == [(True, False)] * 3


def test_ctrl_c_as_the_machines_start_leaves_none(aws, cluster, machines, tmp_path):
    with start(aws, tmp_path, cluster) as run:
        wait_for(machines.instances)
        os.killpg(run.pid, signal.SIGINT)
        assert "Interrupted" in run.communicate(timeout=120)[0]


def test_a_scheduler_that_never_starts_ends_the_run(aws, cluster, machines, tmp_path):
    cluster["wait"], cluster["cloud"]["image"] = 4, "absent:1"
    done = command("run", aws.workflow(tmp_path, cluster), env=aws.env)
    assert done.returncode == 1
    assert "no answer from the scheduler" in done.stderr
    assert "EC2 has the instances as: 1 running" in done.stderr
    assert "Traceback" not in done.stderr
