"""The `cluster` section: where the work runs."""

import ipaddress
from typing import Annotated, Any, Literal, Self

from dask.utils import parse_bytes
from pydantic import AfterValidator, Field, model_validator

from upwave.files.options import Options, Positive


def _size(text: str) -> str:
    try:
        plausible = parse_bytes(text) >= 2**20
    except ValueError:
        plausible = False
    if not plausible:
        raise ValueError(f"`{text}` is not an amount of memory.\nWrite it like 4GB.")
    return text


def _network(text: str) -> str:
    try:
        return str(ipaddress.IPv4Network(text))
    except ValueError:
        raise ValueError(f"`{text}` is no network.\nWrite it like 203.0.113.0/24.") from None


Size = Annotated[str, AfterValidator(_size)]
Count = Annotated[int, Field(ge=1, le=100_000)]
# These go into a job script, where they must stay text.
Word = Annotated[str, Field(pattern=r"^[\w./:,=+@-]+$")]


class Adaptive(Options):
    minimum: Annotated[int, Field(ge=0)] = 1
    """The fewest workers to keep."""
    maximum: Count
    """The most workers to ask for."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.minimum > self.maximum:
            raise ValueError("the minimum is above the maximum.\nSwap them.")
        return self


class Tls(Options):
    ca_file: str
    """The certificate authority's file."""
    cert: str
    """The client's certificate file."""
    key: str | None = None
    """The client's key file, unless the certificate's file holds the key."""


class Slurm(Options):
    queue: Word | None = None
    """The partition."""
    account: Word | None = None
    """The account to charge."""
    walltime: Word = "04:00:00"
    """The time limit of each job. A job that runs out is replaced, and its work is done again."""
    workers_per_job: Count = 1
    """The worker processes in each job."""
    interface: Word | None = None
    """The network interface of the scheduler and the workers, such as ib0."""
    host: Word | None = None
    """The address that the scheduler listens on, if no interface is named."""
    directives: tuple[Word, ...] = ()
    """More `#SBATCH` options, such as --qos=long."""
    prologue: tuple[str, ...] = ()
    """Shell commands that each job runs first, such as `module load python`."""


class Kubernetes(Options):
    image: str
    """An image with this version of Upwave."""
    name: Annotated[str, Field(pattern=r"^[a-z][a-z0-9-]*$")] = "upwave"
    """How the name of the run's DaskCluster starts. Each run adds an ending of its own."""
    namespace: str | None = None
    """The namespace, if not the current one."""
    secret: str | None = None
    """A Secret whose entries become the workers' environment. By default the run makes one of
    its own AWS credentials and endpoint, if they are in its environment, and deletes it again."""
    options: dict[str, Any] = Field(default_factory=dict)
    """More arguments for dask-kubernetes' KubeCluster. They are never stored."""


class Cloud(Options):
    provider: Literal["aws", "gcp", "azure"]
    """Whose virtual machines to start. Only `aws` has been tried."""
    image: str
    """A Docker image with this version of Upwave."""
    allow: tuple[Annotated[str, AfterValidator(_network)], ...] = ()
    """On AWS, the addresses outside the machines' network that may reach the scheduler, such as
    the client's `203.0.113.7/32`. By default none may, so the client must run in that network."""
    options: dict[str, Any] = Field(default_factory=dict)
    """More arguments for dask-cloudprovider's cluster class. They are never stored."""


class Cluster(Options):
    workers: Count | Adaptive | None = None
    """The number of workers, or a range to adapt within. Locally, one for each core."""
    threads: Count = 1
    """The threads in each worker."""
    memory: Size | None = None
    """The memory of each worker. Locally, a core's share of the machine's; elsewhere 4GB."""
    wait: Positive | None = None
    """The seconds without any worker after which the run ends. By default 600, but 900 for cloud
    machines and a day for SLURM."""
    dashboard: bool | str = True
    """The address that the dashboard listens on, 127.0.0.1:8787 by default, or false for none."""
    scheduler: str | None = None
    """The address of a scheduler that is already running."""
    tls: Tls | None = None
    """The certificates for a tls:// scheduler."""
    slurm: Slurm | None = None
    """Start the workers as SLURM jobs."""
    kubernetes: Kubernetes | None = None
    """Start the workers as pods, through the dask operator."""
    cloud: Cloud | None = None
    """Start the workers as virtual machines."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self._kinds()) > 1:
            raise ValueError(f"both {' and '.join(self._kinds()[:2])} are set.\nKeep one of them.")
        if self.tls and not self.scheduler:
            raise ValueError("tls is for a running scheduler.\nSet scheduler, or remove tls.")
        if self.tls and self.scheduler and self.scheduler.startswith("tcp://"):
            raise ValueError("tls is set, but the address is tcp://.\nWrite it as tls://.")
        return self

    def _kinds(self) -> list[str]:
        kinds = ("scheduler", "slurm", "kubernetes", "cloud")
        return [kind for kind in kinds if getattr(self, kind) is not None]

    @property
    def kind(self) -> str:
        return next(iter(self._kinds()), "local")
