from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from mcata._arrays import Floats
from mcata.core._random import Random
from mcata.core._stage import Stage, StageResult
from mcata.core._subset import Proposal, Subset

_T = TypeVar("_T")

class Component:
    size: int | None
    _arguments: tuple[tuple[Any, ...], dict[str, Any]] | None
    _tables: Any
    @classmethod
    def example(cls, size: int, rng: np.random.Generator) -> Self | None: ...
    def get_state(self) -> dict[str, Any]: ...
    def set_state(self, state: Mapping[str, Any]) -> None: ...
    def _once(self, build: Callable[[], _T]) -> _T: ...
    def _conditions(self) -> dict[str, float]: ...
    def _check_size(self, subset: Subset) -> None: ...

class Move(Component):
    changes_length: bool | None
    irreducible: bool
    def propose(self, subset: Subset, random: Random) -> Proposal | None: ...

class Distance(Component):
    floor: float
    features: Floats | None
    def evaluate(self, subset: Subset) -> float: ...
    def trial(self, subset: Subset, proposal: Proposal) -> float: ...
    def commit(self, subset: Subset, proposal: Proposal) -> None: ...

class Ensemble(Component):
    temperature: float
    mu: float
    min_length: int
    max_length: int | None
    adaptive: bool
    @property
    def beta(self) -> float: ...
    def log_weight(self, length: int, distance: float) -> float: ...
    def observe(self, length: int, distance: float) -> None: ...

class Schedule(Component):
    def next_stage(self, history: Sequence[StageResult]) -> Stage | None: ...
