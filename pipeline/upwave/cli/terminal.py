"""What the terminal shows of a run. Users' text is never read as markup."""

import os
import shlex
import sys
import time
from typing import TYPE_CHECKING, Any, Self

from upwave.files.words import count, duration

if TYPE_CHECKING:
    from upwave.engine.planning.task_size import Sizer
    from upwave.engine.run_folder.result import Run
    from upwave.engine.run_folder.status import Progress, Status

_PLAIN_SECONDS = 30  # between lines of progress, where the output is not a terminal


class Terminal:
    """Notes and a bar for each stage; where the output is not a terminal, plain lines."""

    def __init__(self) -> None:
        from rich import console, progress

        self._console = console.Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=self._console,
            disable=not self._console.is_terminal,
            refresh_per_second=4,
        )
        self._tasks: dict[str, Any] = {}
        self._printed: dict[str, float] = {}

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._console.is_terminal:
            self._bars.stop()

    def opened(self, directory: str) -> None:
        self._console.print(f"Running in {directory}")

    def said(self, text: str, warning: bool) -> None:
        self._console.print(
            f"Warning: {text}" if warning else text, style="yellow" if warning else None
        )

    def progressed(self, stage: "Progress") -> None:
        if stage.reused:
            return
        if stage.name not in self._tasks:
            self._tasks[stage.name] = self._bars.add_task(stage.name)
            self._printed[stage.name] = time.monotonic()
        self._bars.update(self._tasks[stage.name], completed=stage.done, total=stage.total)
        due = (
            stage.done == stage.total
            or time.monotonic() > self._printed[stage.name] + _PLAIN_SECONDS
        )
        if due and not self._console.is_terminal:
            self._printed[stage.name] = time.monotonic()
            self._console.print(f"{_bar(stage)} {stage.name}")


class Detached(Terminal):
    """Tells `upwave submit` through the pipe `started` that the run has begun, and lets go."""

    def __init__(self, started: int) -> None:
        super().__init__()
        self._started = started

    def opened(self, directory: str) -> None:
        print(
            f"Started in {directory}\nFollow it with: upwave status {shlex.quote(directory)}",
            flush=True,
        )
        with open(self._started, "wb") as pipe:
            pipe.write(b"1")
        with open(os.devnull, "wb") as nowhere:
            for stream in (sys.stdout, sys.stderr):
                os.dup2(nowhere.fileno(), stream.fileno())


def show_summary(run: "Run") -> None:
    from upwave.engine.run_folder import own_files

    rows = [
        (stage.name, "reused", "")
        if stage.reused
        else (stage.name, f"{stage.seconds:.1f} s", _rate(stage))
        for stage in run.timings
    ]
    print(f"\nFinished in {duration(run.seconds)}.")
    _table(rows)
    cubes = run.snapshot(run.labels[-1]).variables
    paths = [("Output", path) for path in run.outputs]
    paths.append(("Cube", cubes["pressure"][0].url))
    for label, name in (("Wavelet", "wavelet.txt"), ("Report", "report.html")):
        if path := own_files.locate(run.directory, name):
            paths.append((label, path))
    print("\n".join(f"{label + ':':<11}{path}" for label, path in paths))


def show_plan(sizer: "Sizer") -> None:
    from dask.utils import format_bytes

    from upwave.engine.planning import disk
    from upwave.engine.planning.core_hours import core_seconds
    from upwave.steps.contract.passes import Measure, MidpointPass, SlicePass

    plan, layout = sizer.plan, sizer.plan.layout
    print(
        f"{plan.sources['pressure'].label}: {count(layout.shots, f'{layout.gathers} gather')} on "
        f"{count(len(layout.lines), 'line')}, {count(layout.cables, 'cable')} of "
        f"{count(layout.width, 'channel')}, "
        f"{layout.samples} samples at {1000 * layout.dt:g} ms, signal up to {plan.band:.0f} Hz."
    )
    for text in (*plan.notes, *(f"Warning: {text}" for text in (*plan.warnings, *sizer.doubts()))):
        print(text)
    rows = [("stage", "works on", "shots a task", "memory", "disk", "time on a core")]
    memory, costs = sizer.export_need(), core_seconds(plan)
    for stage in plan.stages:
        work, shots = stage.work, sizer.rows([stage])
        need = sizer.need([stage], shots)
        memory = max(memory, need)
        if isinstance(work, Measure):
            domain, shots = "a sample", work.shots
        elif isinstance(work, SlicePass):
            domain = "frequency slices"
        elif isinstance(work, MidpointPass):
            domain = "midpoint gathers"
        elif work.aperture:
            domain = "neighbouring lines"
        elif work.halo > 1:
            domain = "receiver gathers"
        else:
            domain = "neighbouring shots" if work.halo else "shot gathers"
        name = f"{stage.name} (if needed)" if work.when else stage.name
        sizes = format_bytes(int(need)), format_bytes(disk.stored(plan, stage))
        shots = min(shots, stage.result.layout.shots)
        rows.append((name, domain, str(shots), *sizes, duration(costs[stage.name])))
    _table(rows)
    print(f"Work: about {float(f'{sum(costs.values()) / 3600:.2g}'):,g} core-hours.")
    print(f"Memory: {format_bytes(int(memory))} for each worker.")
    print(
        f"Disk: up to {format_bytes(disk.scratch(plan))} in {plan.workflow.output.directory}, "
        f"and {format_bytes(sizer.exported())} of output."
    )


def show_status(status: "Status") -> None:
    running = status.state == "running"
    elapsed = (time.time() if running else status.updated) - status.started
    left = status.seconds_left if running else None
    print(
        f"State: {status.state}, after {duration(elapsed)}."
        + ("" if left is None else f" About {duration(left)} left.")
    )
    if running and status.dashboard:
        print(f"Dashboard: {status.dashboard}")
    rows = [
        (stage.name, _bar(stage), "reused" if stage.reused else duration(stage.seconds))
        for stage in status.stages
    ]
    _table([*rows, *((name, "waiting", "") for name in status.pending)])
    if status.error:
        print(f"Error: {status.error}")
    if not running and status.state != "finished":
        print("Run or submit the workflow again to resume.")


def _bar(stage: "Progress") -> str:
    filled = 20 * stage.done // max(1, stage.total)
    return f"[{'#' * filled:<20}] {stage.done}/{stage.total}"


def _rate(stage: "Progress") -> str:
    return f"{stage.rate / 1e6:.0f} MB/s" if stage.rate else ""


def _table(rows: "list[Any]") -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
