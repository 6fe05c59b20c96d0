"""The actors of a run: one in this process, or one on each worker of a cluster.

A round is a call of an actor and not a graph of tasks. That takes a third of the time, and costs
the scheduler nothing for each further partition.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import dask
from distributed import Client, Future, futures_of, wait

from .. import allocator
from ..threads import default_threads
from .actor import PartitionActor
from .cluster import active_client, is_pausing, running_workers

# Seconds between looks at whether a silent actor is still there.
_PATIENCE = 0.25


class WorkerLost(Exception):
    """A worker has gone, and the vectors of its partitions with it."""


class ActorPool(ABC):
    """Actors, of which the k-th has the partitions ``shares[k]``."""

    shares: list[list[int]]

    @abstractmethod
    def ask(self, messages: Sequence[bytes]) -> list[bytes]:
        """Give each actor its message, and return their answers."""

    @abstractmethod
    def export(self, name: int) -> dict[int, Any]:
        """Return each partition's value of `name`, in a form for a graph that outlives the pool."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the actors now: a caught exception can keep the pool alive for long."""


def open_pool(chunks: Sequence[Any], sizes: Sequence[float], n_threads: int | None) -> ActorPool:
    """Put actors where Dask would compute, given a tuple of delayed chunks for each partition."""
    if client := active_client():
        return _ClusterPool(client, chunks, sizes, n_threads)
    return _LocalPool(chunks, n_threads or default_threads())


class _LocalPool(ActorPool):
    def __init__(self, chunks: Sequence[Any], n_threads: int) -> None:
        self.shares = [list(range(len(chunks)))]
        # They are computed already, and a scheduler of processes would only copy them.
        self._actor = PartitionActor(dask.compute(*chunks, scheduler="sync"), n_threads)

    def ask(self, messages: Sequence[bytes]) -> list[bytes]:
        return [self._actor.run(messages[0])]

    def export(self, name: int) -> dict[int, Any]:
        return {i: self._actor.value(name, i) for i in self.shares[0]}

    def close(self) -> None:
        del self._actor


def assign_partitions(
    sizes: Sequence[float], holders: Sequence[Collection[str]], threads: Mapping[str, int]
) -> dict[str, list[int]]:
    """Share partitions among workers by their threads, moving only those that overload one."""
    fair = sum(sizes) / sum(threads.values())
    shares: dict[str, list[int]] = {worker: [] for worker in sorted(threads)}
    load = dict.fromkeys(shares, 0.0)
    movers = []

    def give(i: int, workers: Collection[str]) -> None:
        worker = min(workers, key=lambda worker: (load[worker] + sizes[i]) / threads[worker])
        shares[worker].append(i)
        load[worker] += sizes[i]

    for i in sorted(range(len(sizes)), key=lambda i: -sizes[i]):
        near = sorted(worker for worker in holders[i] if worker in shares)
        if roomy := [w for w in near if load[w] + sizes[i] / 2 < fair * threads[w] or not load[w]]:
            give(i, roomy)
        else:
            movers.append(i)
    for i in movers:
        give(i, shares)
    return {worker: sorted(share) for worker, share in shares.items() if share}


class _RemoteActor(PartitionActor):
    def __init__(self, partitions: Sequence[Any], n_threads: int) -> None:
        super().__init__(partitions, n_threads)
        allocator.retain_for(self)


def _fetch(actor: Any, name: int, position: int) -> Any:
    return actor.value(name, position).result()


def _call(actor: Any, method: str, *args: Any) -> Any:
    try:
        return getattr(actor, method)(*args)
    except RuntimeError as error:  # how an actor says that it is known to be lost
        raise WorkerLost from error


def _end_soon(futures: Collection[Future]) -> bool:
    try:
        wait(list(futures), timeout=_PATIENCE)
    except TimeoutError:
        return False
    return True


class _ClusterPool(ActorPool):
    def __init__(
        self, client: Client, chunks: Sequence[Any], sizes: Sequence[float], n_threads: int | None
    ) -> None:
        self._client = client
        flat = dask.persist(*(chunk for partition in chunks for chunk in partition))
        futures = {future.key: future for future in futures_of(flat)}
        partitions = [[futures[chunk.key] for chunk in partition] for partition in chunks]
        wait(list(futures.values()))  # after a loss, Dask is computing some of them again
        client.wait_for_workers(1)
        holders = client.who_has([X for X, *_ in partitions])
        threads = running_workers(client) or client.nthreads()
        shares = assign_partitions(sizes, [holders.get(X.key, ()) for X, *_ in partitions], threads)
        self.shares = list(shares.values())
        self._futures: list[Future] = [
            client.submit(
                _RemoteActor,
                [partitions[i] for i in share],
                min(threads[worker], n_threads or threads[worker]),
                actor=True,
                workers=[worker],
                allow_other_workers=True,  # or it would wait for ever for one that has just died
            )
            for worker, share in shares.items()
        ]
        try:
            self._actors = client.gather(self._futures)
        except RuntimeError as error:
            raise WorkerLost from error

    def ask(self, messages: Sequence[bytes]) -> list[bytes]:
        pairs = zip(self._actors, messages, strict=True)
        replies = [_call(actor, "run", message) for actor, message in pairs]
        return [self._await(reply) for reply in replies]

    def _await(self, reply: Any) -> Any:
        # Left alone, a call would try a dead worker for half a minute, and a frozen one for ever.
        while all(future.status == "finished" for future in self._futures):
            try:
                return reply.result(timeout=_PATIENCE)
            except TimeoutError:
                continue
            except OSError as error:
                raise WorkerLost from error
        raise WorkerLost

    def export(self, name: int) -> dict[int, Any]:
        futures = {
            i: self._client.submit(_fetch, actor, name, position)
            for actor, share in zip(self._futures, self.shares, strict=True)
            for position, i in enumerate(share)
        }
        while not _end_soon(futures.values()):
            if is_pausing():
                # It may be waiting for the very memory that its actor holds, and would never run
                # these tasks. The actor still answers calls.
                self._client.cancel(list(futures.values()))
                return self._download(name)
        if any(future.status != "finished" for future in futures.values()):
            raise WorkerLost
        return futures

    def _download(self, name: int) -> dict[int, Any]:
        return {
            i: self._await(_call(actor, "value", name, position))
            for actor, share in zip(self._actors, self.shares, strict=True)
            for position, i in enumerate(share)
        }

    def close(self) -> None:
        # Each handle has a future of its own, and calling it leaves a cycle that keeps both alive.
        held = [value for actor in self._actors for value in vars(actor).values()]
        for future in *self._futures, *held:
            if isinstance(future, Future):
                future.release()
