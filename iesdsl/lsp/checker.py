"""The server's handle on the checking process."""

from __future__ import annotations

import asyncio
import multiprocessing
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from iesdsl.lsp.findings import Facts, Job, Place, Problem

# A check whose text has changed may still run this long: a new process would cost as much.
_PATIENCE = 3.0
_POLL = 0.02


def _work(connection: Connection) -> None:
    from iesdsl.lsp.checking import serve

    serve(connection)


class Checker:
    """Runs one job at a time."""

    def __init__(self) -> None:
        self._running: tuple[BaseProcess, Connection] | None = None

    async def check(
        self, job: Job, learn: Callable[[Facts], None], stale: Callable[[], bool]
    ) -> list[Problem] | None:
        """The problems of `job`; None if it was dropped for being `stale`."""
        try:
            connection = self._running[1] if self._running else await self._start()
            connection.send(job)
            began = time.monotonic()
            while (spent := time.monotonic() - began) < job.seconds:
                if not connection.poll():
                    if spent > _PATIENCE and stale():
                        self.stop()
                        return None
                    await asyncio.sleep(_POLL)
                elif isinstance(answer := connection.recv(), Facts):
                    learn(answer)
                else:
                    return list(answer)
            why = f"takes over {job.seconds:g} s to compile, so it is not checked as you type"
        except (EOFError, OSError):
            why = "could not be checked: the checking process ended, perhaps for lack of memory"
        self.stop()
        return [Problem(Place(job.name), f"This model {why}.\nRun `iesc check` on it.", "information")]

    async def _start(self) -> Connection:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_work, args=(theirs,), daemon=True)
        process.start()
        theirs.close()
        self._running = process, ours
        while not ours.poll():
            await asyncio.sleep(_POLL)
        ours.recv()
        return ours

    def stop(self) -> None:
        if self._running:
            (process, connection), self._running = self._running, None
            process.kill()
            process.join()
            connection.close()
