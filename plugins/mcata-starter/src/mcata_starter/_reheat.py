from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
from attrs.validators import ge, gt, instance_of

from mcata import Schedule, Stage, StageResult


@attrs.frozen
class Reheat(Schedule):
    """Cool to `temperature` several times: first from `peak` times it, then from lower peaks."""

    temperature: float = attrs.field(validator=gt(0))
    peak: float = attrs.field(default=30.0, kw_only=True, validator=gt(1))
    cycles: int = attrs.field(default=3, kw_only=True, validator=[instance_of(int), ge(1)])
    stages: int = attrs.field(default=8, kw_only=True, validator=[instance_of(int), ge(2)])
    steps: int = attrs.field(default=10_000, kw_only=True, validator=ge(1))

    @classmethod
    def example(cls, size: int, rng: np.random.Generator) -> Self:
        return cls(rng.uniform(0.5, 2), cycles=2, stages=3, steps=100)

    def next_stage(self, history: Sequence[StageResult]) -> Stage | None:
        cycle, stage = divmod(len(history), self.stages)
        if cycle == self.cycles:
            return None
        height = (1 - cycle / self.cycles) * (1 - stage / (self.stages - 1))
        return Stage(self.temperature * self.peak**height, self.steps)
