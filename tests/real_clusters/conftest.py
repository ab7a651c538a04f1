"""An S3 and EC2 server with a small line on it. Run these tests with scripts/test-clusters."""

import os
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import boto3
import pytest

import upwave
from running import free_port, listening, started, wait_for, write_line, write_workflow


@pytest.fixture(scope="session", autouse=True)
def only_loopback():
    if "UPWAVE_TEST_HOSTS" not in os.environ:
        pytest.exit("Run these tests with scripts/test-clusters.", 2)
    up = subprocess.run(["ip", "-brief", "link", "show", "up"], capture_output=True, text=True)
    assert [row.split()[0] for row in up.stdout.splitlines()] == ["lo"], socket.if_nameindex()


@pytest.fixture(scope="session")
def aws(client, tmp_path_factory):
    """`expected` is what a local run makes of s3://survey/line.sgy."""
    folder, port = tmp_path_factory.mktemp("local"), free_port()
    line = write_line(folder, shots=48)
    upwave.run(write_workflow(folder, line), client)
    server = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with started(server, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        wait_for(lambda: listening(port))
        url = f"http://127.0.0.1:{port}"
        s3, ec2 = (boto3.client(name, endpoint_url=url) for name in ("s3", "ec2"))
        s3.create_bucket(Bucket="survey")
        s3.upload_file(line, "survey", "line.sgy")

        def workflow(folder, cluster):
            root = f"s3://survey/{folder.name}"
            output = {"directory": f"{root}/run", "segy": f"{root}/result.sgy"}
            return write_workflow(folder, "s3://survey/line.sgy", output=output, cluster=cluster)

        def holds(prefix):
            time.sleep(0.5)
            return s3.list_objects_v2(Bucket="survey", Prefix=prefix)["KeyCount"] > 0

        def result(folder):
            return s3.get_object(Bucket="survey", Key=f"{folder.name}/result.sgy")["Body"].read()

        yield SimpleNamespace(
            env={**os.environ, "AWS_ENDPOINT_URL": url},
            ec2=ec2,
            workflow=workflow,
            holds=holds,
            result=result,
            expected=(folder / "result.sgy").read_bytes(),
        )
