"""A step that several methods have in common, such as the screening lasso, computed once for a replicate."""

import time
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

from numpy.random import Generator

Value = TypeVar("Value")


class Clock(Protocol):
    """What times a method."""

    seconds: float
    cpu_seconds: float

    def elapsed(self) -> float: ...


@dataclass(frozen=True)
class Step:
    """All that a step left behind: its value, its generator's state, its warnings and its cost."""

    value: Any
    state: Mapping[str, Any]
    warnings: list[Warning | str]
    seconds: float
    cpu_seconds: float


Steps: TypeAlias = dict[Hashable, Step]

_in_use: ContextVar[tuple[Steps, Clock] | None] = ContextVar("steps", default=None)


@contextmanager
def sharing(steps: Steps | None, clock: Clock) -> Iterator[None]:
    """Let `once` take from these steps and add to them, if there are any. They must all be about one data set."""
    token = _in_use.set(None if steps is None else (steps, clock))
    try:
        yield
    finally:
        _in_use.reset(token)


def once(name: Hashable, rng: Generator, work: Callable[[], Value]) -> Value:
    """`work()`, which may draw from `rng` but not spawn from it. The name and the generator's state must decide its value.

    A method that is spared the work cannot tell: its generator moves on as far, and it gets the same warnings and time.
    """
    in_use = _in_use.get()
    if in_use is None:
        return work()
    steps, clock = in_use
    key = name, str(rng.bit_generator.state)
    if key in steps:
        rng.bit_generator.state = steps[key].state
        clock.seconds += steps[key].seconds
        clock.cpu_seconds += steps[key].cpu_seconds
    else:
        start, cpu_start = clock.elapsed(), time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            value = work()
        seconds = clock.elapsed() - start
        cpu_seconds = min(time.process_time() - cpu_start, seconds)  # without any compiling
        steps[key] = Step(value, rng.bit_generator.state, [entry.message for entry in caught], seconds, cpu_seconds)
    for message in steps[key].warnings:
        warnings.warn(message, stacklevel=2)
    shared: Value = deepcopy(steps[key].value)
    return shared
