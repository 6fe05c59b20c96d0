"""A worker's share of a run: its partitions, the vectors derived from them, and their sums."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ..blas import serial_blas
from ..shards import add

# What is known of one partition, by name.
_Frame = dict[int, Any]
# The name of the partition itself: its chunks of the user's arrays.
CHUNKS = 0


@dataclass(frozen=True)
class Reference:
    """Stands, among the arguments of a step, for a partition's own value of this name."""

    name: int


class Step(NamedTuple):
    """A function of one partition, and the names that its results are kept under."""

    function: Callable
    args: tuple[Any, ...]
    outputs: tuple[int, ...] = ()

    @property
    def inputs(self) -> list[int]:
        return [arg.name for arg in self.args if isinstance(arg, Reference)]


class Program(NamedTuple):
    """The work of one round.

    Attributes
    ----------
    given
        Values from the client, by name and then by partition.
    steps
        Run in order on each partition. The result of the last is the answer.
    keep
        The names that later rounds may use. All others are freed.
    summed
        Whether to answer with the sum over the partitions, and not with a list.
    """

    given: Mapping[int, Sequence[Any]]
    steps: list[Step]
    keep: frozenset[int]
    summed: bool

    def pack(self, partitions: Sequence[int]) -> bytes:
        """Return the message for the actor of `partitions`."""
        given = {name: [parts[i] for i in partitions] for name, parts in self.given.items()}
        return pickle.dumps(self._replace(given=given), pickle.HIGHEST_PROTOCOL)


class PartitionActor:
    """Runs programs on some partitions. It is a Dask actor, or on one machine a plain object."""

    def __init__(self, partitions: Sequence[Any], n_threads: int) -> None:
        self._frames: list[_Frame] = [{CHUNKS: chunks} for chunks in partitions]
        self._threads = ThreadPoolExecutor(n_threads, "fastminimax") if n_threads > 1 else None

    def run(self, message: bytes) -> bytes:
        """Answer a packed program."""
        program: Program = pickle.loads(message)
        for name, parts in program.given.items():
            for frame, part in zip(self._frames, parts, strict=True):
                frame[name] = part
        last_use = {name: at for at, step in enumerate(program.steps) for name in step.inputs}
        work = partial(_run_steps, program, last_use)
        with serial_blas:
            results = (
                self._threads.map(work, self._frames) if self._threads else map(work, self._frames)
            )
            answer = reduce(add, results) if program.summed else list(results)
        return pickle.dumps(answer, pickle.HIGHEST_PROTOCOL)

    def value(self, name: int, position: int) -> Any:
        """Return what the partition at `position` keeps under `name`."""
        if name not in self._frames[position]:  # Dask has rebuilt this actor, long after its run
            raise RuntimeError("the worst-case weights were lost with their worker; fit again")
        return self._frames[position][name]


def _run_steps(program: Program, last_use: dict[int, int], frame: _Frame) -> Any:
    for at, step in enumerate(program.steps):
        # Freed step by step, because a replay passes through every vector of the run.
        for name in frame.keys() - program.keep:
            if last_use.get(name, -1) < at:
                del frame[name]
        args = (frame[arg.name] if isinstance(arg, Reference) else arg for arg in step.args)
        with np.errstate(all="ignore"):  # overflow at a trial point shows in its value
            result = step.function(*args)
        if step.outputs:
            frame.update(zip(step.outputs, result if step.outputs[1:] else [result], strict=True))
    return result
