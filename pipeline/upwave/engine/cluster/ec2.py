"""The network of a run's EC2 instances, which is closed to all but the client, and its removal."""

import time
import uuid
from contextlib import ExitStack
from functools import cached_property
from typing import Any

from upwave.engine.cluster import base
from upwave.errors import InputError
from upwave.workflow.cluster import Cluster

_TAG = "upwave-run"
_SCHEDULER_PORT = 8786  # dask's usual one
_DASHBOARD_PORT = 8787  # the next, so that one rule opens both
_RELEASE_SECONDS = 300.0  # for terminated instances to let go of their security group
_RETRY_SECONDS = 3.0  # between tries to delete that group


class Network:
    """Tags the run's instances, and gives them a security group unless the workflow names one."""

    def __init__(self, settings: Cluster) -> None:
        assert settings.cloud
        self._options, self._allow = settings.cloud.options, settings.cloud.allow
        self._last_port = _SCHEDULER_PORT if settings.dashboard is False else _DASHBOARD_PORT
        self._name = f"upwave-{uuid.uuid4().hex[:12]}"

    @cached_property
    def _ec2(self) -> Any:
        session = base.library("botocore.session", "cloud").get_session()
        return session.create_client("ec2", region_name=self._options.get("region"))

    def prepare(self, stack: ExitStack) -> dict[str, Any]:
        """More arguments for EC2Cluster. However the run ends, the `stack` removes what it made."""
        arguments = {"instance_tags": {**self._options.get("instance_tags", {}), _TAG: self._name}}
        if not self._options.get("security_groups"):
            arguments |= self._make_group(stack)
        stack.callback(self._terminate)
        return arguments

    def addresses(self, instance: dict[str, Any]) -> tuple[str, str | None]:
        """The scheduler's address for the workers, and that for a client outside their network."""
        outside = self._allow or self._options.get("security_groups")
        return instance["PrivateIpAddress"], instance.get("PublicIpAddress") if outside else None

    def describe(self) -> str:
        states = [
            one["State"]["Name"]
            + (f" ({why})" if (why := one.get("StateTransitionReason")) else "")
            for one in self._instances()
        ]
        counted = [f"{states.count(state)} {state}" for state in sorted(set(states))]
        return f"EC2 has the instances as: {', '.join(counted) or 'none'}."

    def _make_group(self, stack: ExitStack) -> dict[str, Any]:
        vpc = self._vpc()
        group = self._ec2.create_security_group(
            GroupName=self._name, Description="One run of Upwave", VpcId=vpc["VpcId"]
        )["GroupId"]
        stack.callback(self._delete_group, group)
        clients = [{"CidrIp": block} for block in self._allow or [vpc["CidrBlock"]]]
        rules = [
            {"FromPort": 0, "ToPort": 65535, "UserIdGroupPairs": [{"GroupId": group}]},
            {"FromPort": _SCHEDULER_PORT, "ToPort": self._last_port, "IpRanges": clients},
        ]
        self._ec2.authorize_security_group_ingress(
            GroupId=group, IpPermissions=[{"IpProtocol": "tcp", **rule} for rule in rules]
        )
        return {"vpc": vpc["VpcId"], "security_groups": [group]}

    def _vpc(self) -> dict[str, Any]:
        wanted = self._options.get("vpc")
        if subnet := self._options.get("subnet_id"):
            wanted = self._ec2.describe_subnets(SubnetIds=[subnet])["Subnets"][0]["VpcId"]
        for vpc in self._ec2.describe_vpcs()["Vpcs"]:
            if vpc["VpcId"] == wanted or (not wanted and vpc["IsDefault"]):
                return dict(vpc)
        raise InputError(
            f"The region has no {f'VPC {wanted}' if wanted else 'default VPC'}.\n"
            "Set vpc in cluster.cloud.options."
        )

    def _instances(self) -> list[dict[str, Any]]:
        pages = self._ec2.get_paginator("describe_instances").paginate(
            Filters=[{"Name": f"tag:{_TAG}", "Values": [self._name]}]
        )
        return list(pages.search("Reservations[].Instances[]"))

    def _terminate(self) -> None:
        """The library ends its own, unless it was interrupted as they started."""
        left = [one for one in self._instances() if one["State"]["Name"] != "terminated"]
        if left:
            self._ec2.terminate_instances(InstanceIds=[one["InstanceId"] for one in left])

    def _delete_group(self, group: str) -> None:
        deadline = time.monotonic() + _RELEASE_SECONDS
        while True:
            try:
                self._ec2.delete_security_group(GroupId=group)
                return
            except self._ec2.exceptions.ClientError as error:
                in_use = error.response["Error"]["Code"] == "DependencyViolation"
                if not in_use or time.monotonic() > deadline:
                    raise
            self._terminate()
            time.sleep(_RETRY_SECONDS)
