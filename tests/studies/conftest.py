"""A real Dask cluster on this machine's loopback, started as a user would start it."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest


class LocalCluster:
    def __init__(self, folder):
        self.folder, self.workers = folder, []
        found = folder / "scheduler.json"
        self.scheduler = self._start(
            "scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", found
        )
        self.address = _awaited(lambda: json.loads(found.read_text())["address"])

    def _start(self, *words):
        command = [sys.executable, "-m", "dask", *map(str, words), "--host", "127.0.0.1", "--no-dashboard"]
        paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = {
            **os.environ,
            "PYTHONPATH": os.pathsep.join(paths),
            "DASK_TEMPORARY_DIRECTORY": str(self.folder),
        }
        return subprocess.Popen(
            command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

    def grow_to(self, count):
        from distributed import Client

        self.workers = [worker for worker in self.workers if worker.poll() is None]
        options = ("--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0")
        self.workers += [
            self._start("worker", self.address, *options) for _ in range(count - len(self.workers))
        ]
        with Client(self.address, set_as_default=False) as client:
            _awaited(lambda: len(client.nthreads()) == count)
        return self

    def kill_a_worker(self):
        worker = self.workers.pop(0)
        worker.kill()
        worker.wait()

    def close(self):
        for process in (*self.workers, self.scheduler):
            process.kill()
            process.wait()


def _awaited(look):
    for _ in range(1200):
        try:
            if found := look():
                return found
        except (OSError, ValueError):
            pass
        time.sleep(0.1)
    raise TimeoutError("the cluster did not start")


@pytest.fixture(scope="module")
def running_cluster(tmp_path_factory):
    pytest.importorskip("distributed")
    cluster = LocalCluster(tmp_path_factory.mktemp("dask"))
    yield cluster
    cluster.close()


@pytest.fixture
def cluster(running_cluster):
    return running_cluster.grow_to(2)
