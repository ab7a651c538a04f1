"""The tasks of a `Measure`: a probe at each place, and the decision that they lead to.

Both do nothing once the findings are stored. Dask may repeat them after a worker's death, when the
cubes that they read are gone.
"""

from dataclasses import dataclass
from typing import Any

from upwave.engine.planning.cache_keys import to_json
from upwave.engine.planning.regions import Tile
from upwave.engine.tasks.failed_shot import blaming
from upwave.engine.tasks.reading import Reader
from upwave.files import storage
from upwave.steps.contract.passes import Facts, Measure


@dataclass(frozen=True)
class Probe:
    name: str
    work: Measure
    reader: Reader
    record: str

    def __call__(self, tile: Tile) -> Any:
        if storage.exists(self.record):
            return None
        batch = self.reader.batch(tile.parts[0], self.work.halo)
        return blaming(self.name, self.reader, self.reader.facing(batch)(batch), self.work.probe)


@dataclass(frozen=True)
class Decision:
    work: Measure
    facts: Facts
    record: str

    def __call__(self, probed: list[Any]) -> None:
        if not storage.exists(self.record):
            findings = self.work.decide(probed, self.facts)
            stored = {**vars(findings), "facts": dict(findings.facts)}
            storage.write_json(self.record, to_json(stored))
