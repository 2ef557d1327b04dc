import json
import os
import subprocess
import sys
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import pytest
from distributed import LocalCluster

import qcp
from qcp import sweep
from qcp.sweeps.grid import Grid, Recipes
from qcp.sweeps.study import Point, Study
from qcp.sweeps.workers import Workers
from qcp.testers.request import Request

SETTINGS = {"values": [0.5, 2.0], "steps": [1, 2, 3], "task": "run", "shots": 50, "seed": 3}


@pytest.fixture(scope="module")
def serial():
    rows = sweep("id", "rz({x})", workers=0, **SETTINGS)
    assert all(row["tester"] == "online" for row in rows)
    return rows


@pytest.mark.slow
def test_default_processes_serve_a_script_with_no_main_guard(serial, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import json, qcp\n"
        f"rows = qcp.sweep('id', lambda x: f'rz({{x:g}})', workers=2, **{SETTINGS})\n"
        "print(json.dumps(rows))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=200)
    assert (done.stderr, json.loads(done.stdout)) == ("", serial)


def test_the_users_executor_is_used_and_left_open(serial):
    with ThreadPoolExecutor(2) as threads:
        assert sweep("id", "rz({x})", executor=threads, **SETTINGS) == serial
        assert threads.submit(int).result() == 0


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_rows(serial):
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert sweep("id", "rz({x})", scheduler=cluster.scheduler_address, **SETTINGS) == serial
        assert cluster.scheduler.n_tasks == len(serial)


def test_an_address_that_dask_cannot_read_is_refused():
    with pytest.raises(qcp.InputError, match="no Dask scheduler"):
        sweep("id", "s", steps=1, scheduler="no-such-protocol://127.0.0.1:0")


@pytest.mark.slow
def test_a_broken_executor_and_a_dying_worker_cost_one_point_only():
    class Deadly(Study):
        def evaluate(self, point):
            if point.steps == 2:
                os._exit(1)
            return super().evaluate(point) | {"threads": os.environ["RAYON_NUM_THREADS"]}

    class Breaking(Executor):
        broken = False

        def submit(self, *_):
            if self.broken:
                raise BrokenProcessPool
            self.broken, future = True, Future()
            future.set_exception(BrokenProcessPool())
            return future

    grid = Grid(Recipes("id", "z"), None, 1)
    case, study = grid.case(None), Deadly("bounds", Request(), grid.settings)
    points = [Point(None, steps, case) for steps in (1, 2, 3, 4)]
    with pytest.warns(qcp.QcpWarning, match="4 of the points go to local processes"):
        rows = {row["steps"]: row for row in Workers(None, Breaking(), None).rows(study, points)}
    assert "died" in rows.pop(2)["error"]
    assert [(row["optimum"], row["threads"]) for row in rows.values()] == [(1, "1")] * 3


@pytest.mark.slow
def test_a_worker_does_not_outlive_a_killed_parent_whose_id_it_cannot_watch(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, time\n"
        "from qcp.sweeps.study import Study\n"
        "from qcp.sweeps.workers import Workers\n"
        "class Slow(Study):\n"
        "    def evaluate(self, point):\n"
        "        parent = os.getppid()\n"
        "        os.getppid = lambda: parent\n"
        "        print('working', flush=True)\n"
        "        time.sleep(100)\n"
        "        print('outlived', flush=True)\n"
        "        os._exit(0)\n"
        "list(Workers(1, None, None).rows(Slow('bounds', None, {}), [None]))\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, script], text=True, **pipes) as parent:
        assert parent.stdout.readline() == "working\n"
        parent.kill()
        # The output ends only when the worker, which shares it, has ended too.
        assert parent.stdout.read() == ""
