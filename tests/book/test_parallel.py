import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import QuantLib as ql
from distributed import Client, LocalCluster
from support import PUT, TODAY, curved_market, european, market, weekdays

import lbframework as lb
from lbframework.book import executors
from lbframework.book.work import LocalProcesses
from lbframework.cli.main import main

SPAWN = multiprocessing.get_context("spawn")
BOOK = {
    "kind": "floating",
    "type": "put",
    "spot": 100,
    "extremum": 105,
    "rate": 0.05,
    "expiry": 1,
    "fixing_count": 12,
}
BOOK["sigma"] = np.linspace(0.1, 0.5, 300)


class Fatal(lb.PricingEngine):
    """Ends its own process on one row."""

    name, coverage = "fatal", (lb.Coverage(lb.models.Model, "floating discrete"),)

    def solve(self, contract, model, request):
        if model.sigma == 0.1:
            os._exit(1)
        return lb.Result(value=model.sigma, error_estimate=0.0)


@pytest.mark.parametrize("make", [lambda: LocalProcesses(2), lambda: ProcessPoolExecutor(2, SPAWN)])
def test_a_dead_process_costs_a_message_on_its_row(make):
    with make() as executor:
        book = lb.price_book(BOOK, Fatal(), executor=executor)
    assert "worker failed" in book["message"][0]
    np.testing.assert_array_equal(book["npv"][1:], BOOK["sigma"][1:])


def test_threads_give_the_same_bits():
    with ThreadPoolExecutor(3) as executor:
        np.testing.assert_array_equal(
            lb.price_book(BOOK, executor=executor)["npv"], lb.price_book(BOOK)["npv"]
        )


def test_a_portfolio_of_live_objects():
    pairs = [
        (lb.DiscreteFloatingLookbackOption(105.0, weekdays(), PUT, european(360)), curved_market()),
        (
            ql.ContinuousFloatingLookbackOption(110.0, PUT, european(180)),
            market(rate=0.1, dividend=0.0, sigma=0.3),
        ),
        (
            lb.PayoffLookbackOption(110.0, lambda s, m: m - s, european(180)),
            market(rate=0.1, dividend=0.0, sigma=0.3),
        ),
        (lb.ContinuousFloatingLookbackOption(110.0, PUT, european(-1)), market()),
        (lb.DiscreteFloatingLookbackOption(None, [TODAY - 1], PUT, european(9)), market()),
    ]
    with ProcessPoolExecutor(1, SPAWN) as executor:
        book = lb.price_book(iter(pairs), executor=executor)
    np.testing.assert_allclose(
        book["npv"], [20.66590912, 16.84677268, 16.84677268, 0, np.nan], atol=1e-4
    )
    assert "2027-01-03" in book["message"][4]


@pytest.mark.filterwarnings("ignore")  # the cluster complains of its lost worker
def test_a_dask_worker_is_killed_and_every_row_comes_back(tmp_path):
    book = BOOK | {"exercise": "american", "fixing_count": 3}
    lines = [
        ",".join(book),
        *(",".join(map(str, (book | {"sigma": s}).values())) for s in book["sigma"]),
    ]
    (tmp_path / "book.csv").write_text("\n".join(lines), encoding="utf-8")
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": str(tmp_path),
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        address, pid = next(iter(client.run(os.getpid).items()))
        killed = []

        def kill_once_busy():
            deadline = time.monotonic() + 60
            while not killed and time.monotonic() < deadline:
                if (
                    len(cluster.scheduler.workers[address].processing)
                    and cluster.scheduler.n_tasks > 10
                ):
                    os.kill(pid, 9)
                    killed.append(pid)
                time.sleep(0.01)

        killer = threading.Thread(target=kill_once_busy)
        killer.start()
        output = tmp_path / "prices.csv"
        status = main(
            [
                "price",
                str(tmp_path / "book.csv"),
                "--scheduler",
                cluster.scheduler_address,
                "--output",
                str(output),
            ]
        )
        killer.join()
    prices = np.loadtxt(output, delimiter=",", skiprows=1, usecols=1)
    assert status == 0 and killed and np.isfinite(prices).all()
    np.testing.assert_array_equal(
        prices[::30], lb.price_book(book | {"sigma": book["sigma"][::30]})["npv"]
    )


@pytest.mark.filterwarnings("ignore")
def test_a_dask_client_is_an_executor_and_its_losses_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "PATIENCE", 0.5)
    rows = [BOOK | {"sigma": sigma, "exercise": "american"} for sigma in (0.2, 0.3)]
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    settings["protocol"] = "tcp://"
    with (
        LocalCluster(n_workers=1, local_directory=str(tmp_path), **settings) as cluster,
        Client(cluster) as client,
    ):
        expected = lb.price_book(rows)["npv"]
        np.testing.assert_array_equal(lb.price_book(rows, executor=client)["npv"], expected)
        cluster.scale(0)
        while client.nthreads():
            time.sleep(0.01)
        assert "no worker" in lb.price_book(rows, executor=client)["message"][0]
        cluster.close()
        assert "scheduler was lost" in lb.price_book(rows, executor=client)["message"][0]


ORPHANING = """
import os
from lbframework.book.executors import LocalProcesses

if __name__ == "__main__":
    print(LocalProcesses(1).submit(os.getpid).result(), flush=True)
    os._exit(9)
"""


def test_a_worker_ends_when_its_parent_dies(tmp_path):
    """The worker shares its parent's output, which therefore closes only when both are gone."""
    (script := tmp_path / "parent.py").write_text(ORPHANING)
    ended = subprocess.run([sys.executable, script], capture_output=True, timeout=60)
    assert ended.returncode == 9 and int(ended.stdout)
