"""What a run says and how far it has come: in its log, in status.json, and to a listener."""

import contextlib
import logging
import signal
import threading
import time
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol, Self

from upwave.engine.run_folder.lock import Lease, is_held
from upwave.engine.run_folder.own_files import claim
from upwave.errors import InputError, UpwaveError
from upwave.files import storage
from upwave.files.secrets import hidden

_BEAT_SECONDS = 1.0  # Between saves of the status, and looks for a request to cancel.
logger = logging.getLogger("upwave")


class CancelledError(UpwaveError):
    """`upwave cancel` asked the run to stop."""


@dataclass
class Progress:
    """One stage. `skipped` of its tasks were done by an earlier run; a `reused` stage had all."""

    name: str
    total: int = 0
    done: int = 0
    skipped: int = 0
    seconds: float = 0.0
    size: int = 0
    reused: bool = False

    @property
    def rate(self) -> float:
        """Bytes of input in a second; 0 for a stage that read only a sample, or nothing."""
        share = (self.done - self.skipped) / max(1, self.total)
        return self.size * share / self.seconds if self.seconds else 0.0


@dataclass
class Status:
    """`state` is running, finished, failed, cancelled or interrupted, or else stopped: killed."""

    state: str = "running"
    started: float = field(default_factory=time.time)
    updated: float = 0.0
    dashboard: str | None = None
    seconds_left: float | None = None
    error: str | None = None
    stages: list[Progress] = field(default_factory=list)
    pending: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, directory: str) -> Self:
        held = is_held(directory)
        try:
            stored = storage.read_json(storage.join(directory, "status.json"))
            status = cls(**{**stored, "stages": [Progress(**stage) for stage in stored["stages"]]})
        except OSError:
            raise InputError(
                f"{directory}: no run has used this folder.\nGive a workflow's output.directory."
            ) from None
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{directory}: status.json is damaged, or is not a run's.\n"
                "Run the workflow again: it resumes, and writes a new one."
            ) from None
        if status.state == "running" and not held:
            status.state = "stopped"
        return status


def seconds_left(status: Status, costs: Mapping[str, float]) -> float | None:
    """A stage that has begun goes on at its own pace. The others keep to their `costs`.

    The stages so far show how many seconds the cluster takes for one of those core-seconds.
    """
    spent = paid = left = 0.0
    owed = sum(costs[name] for name in list(status.pending))
    for stage in list(status.stages):
        cost, done = costs.get(stage.name, 0) / max(1, stage.total), stage.done - stage.skipped
        if done and cost:
            spent, paid = spent + stage.seconds, paid + cost * done
            left += stage.seconds / done * (stage.total - stage.done)
        else:
            owed += cost * (stage.total - stage.done)
    return left + owed * spent / paid if paid else None


class Listener(Protocol):
    """Hears a run as it goes."""

    def opened(self, directory: str) -> None: ...

    def said(self, text: str, warning: bool) -> None: ...

    def progressed(self, stage: Progress) -> None: ...


class LogListener:
    """Passes a run's news to the `upwave` logger."""

    def opened(self, directory: str) -> None:
        logger.info("Running in %s", directory)

    def said(self, text: str, warning: bool) -> None:
        logger.log(logging.WARNING if warning else logging.INFO, "%s", text)

    def progressed(self, stage: Progress) -> None:
        logger.debug("%s: %d of %d", stage.name, stage.done, stage.total)


class Journal:
    def __init__(self, directory: str, listener: Listener) -> None:
        self.directory, self.listener = directory, listener
        self.status = Status()
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._log: list[str] = []
        self._costs: Mapping[str, float] = {}
        self._stop: BaseException | None = None
        self._saving = threading.Lock()
        self._saved_lines = 0

    @contextlib.contextmanager
    def kept(self) -> Iterator[Self]:
        """Hold the folder, keep the status fresh, and record how the run ends."""
        claim(self.directory)
        with Lease(self.directory) as lease, self._remembering_ctrl_c():
            storage.remove(self._url("cancel"))
            with contextlib.suppress(FileNotFoundError):
                self._log = (
                    storage.read_bytes(self._url("run.log"))
                    .decode(errors="replace")
                    .strip("\0")
                    .splitlines()
                )
            self.log("Started.")
            self._save()
            self.listener.opened(self.directory)
            ended = threading.Event()
            beating = threading.Thread(target=self._beat, args=(lease, ended), daemon=True)
            beating.start()
            try:
                yield self
                self.status.state = "finished"
            except BaseException as error:
                self._record(error)
                raise
            finally:
                ended.set()
                beating.join()
                self.log(f"{self.status.state.capitalize()}.")
                self.status.seconds_left = self.status.dashboard = None
                with contextlib.suppress(OSError):
                    self._save()

    @contextlib.contextmanager
    def _remembering_ctrl_c(self) -> Iterator[None]:
        """Python drops a KeyboardInterrupt that lands in a finaliser. `check` raises it again."""

        def interrupt(*_: object) -> None:
            self._stop = KeyboardInterrupt()
            raise KeyboardInterrupt

        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if ours := usual and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    def check(self) -> None:
        """Raises if the run has been told to stop."""
        if self._stop:
            raise self._stop

    def log(self, text: str) -> None:
        self._log.append(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {hidden(text)}")

    def say(self, text: str, warning: bool = False) -> None:
        text, said = hidden(text), self.warnings if warning else self.notes
        if text not in said:
            said.append(text)
            self.log(f"Warning: {text}" if warning else text)
            self.listener.said(text, warning)

    def show_dashboard(self, address: str) -> None:
        self.status.dashboard = hidden(address)
        self.log(f"Dashboard: {address}")
        self.listener.said(f"Dashboard: {self.status.dashboard}", False)

    def expect(self, costs: Mapping[str, float]) -> None:
        """The stages to come, in order, with the core-seconds that each should take."""
        self._costs, self.status.pending = costs, list(costs)

    def begin(self, stage: Progress) -> Progress:
        self.status.stages.append(stage)
        self.skip(stage.name)
        self.listener.progressed(stage)
        return stage

    def skip(self, name: str) -> None:
        if name in self.status.pending:
            self.status.pending.remove(name)

    def _record(self, error: BaseException) -> None:
        states = {KeyboardInterrupt: "interrupted", CancelledError: "cancelled"}
        self.status.state = states.get(type(error), "failed")
        if self.status.state == "failed":
            plain = isinstance(error, UpwaveError)
            self.status.error = hidden(str(error) if plain else f"{type(error).__name__}: {error}")
            trace = "".join(traceback.format_exception(error))
            self.log(str(error) if isinstance(error, InputError) else trace)

    def _beat(self, lease: Lease, ended: threading.Event) -> None:
        while not ended.wait(_BEAT_SECONDS):
            try:
                if storage.exists(self._url("cancel")):
                    self._stop = CancelledError("The run was cancelled. Run again to resume.")
                lease.renew()
                self.status.seconds_left = seconds_left(self.status, self._costs)
                self._save()
            except UpwaveError as error:
                self._stop = error
            except Exception as error:  # The tasks meet the same trouble, and report it.
                logger.debug("The status could not be saved: %s", error)

    def _save(self) -> None:
        with self._saving:
            self.status.updated = time.time()
            stored: dict[str, Any] = asdict(self.status)
            storage.write_json(self._url("status.json"), stored)
            lines = list(self._log)
            if len(lines) > self._saved_lines:
                storage.write_bytes(self._url("run.log"), "\n".join([*lines, ""]).encode())
                self._saved_lines = len(lines)

    def _url(self, name: str) -> str:
        return storage.join(self.directory, name)
