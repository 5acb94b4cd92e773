"""A real Dask cluster of two worker processes, on loopback."""

import os
import threading

import pytest

import lmmcore as lmm
from lmmcore.risk.books import cluster
from tests.risk.trades import MODEL, QUICK, TENOR, Broken, Watched, caps, same, watched

pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.filterwarnings("ignore:.*The interval is:lmmcore.AccuracyWarning")


@pytest.fixture(scope="module")
def client():
    with cluster.local_client(2) as started:
        yield started


def test_the_cluster_listens_on_loopback_alone(client):
    workers = client.run(os.getpid).values()
    assert len({os.getpid(), *workers}) == 3
    sockets = [s for pid in (os.getpid(), *workers) for s in psutil.Process(pid).net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_two_workers_give_the_numbers_of_one_process(client, one_thread):
    book = {
        f"{side} {strike}": lmm.BermudanSwaption(side, strike, TENOR[1:-1], 3)
        for side in ("payer", "receiver")
        for strike in (0.03, 0.035)
    } | {"bug": Broken(0.03, 1, 3)}
    options = {"method": lmm.BackwardBSDE(iterations=15, paths=2048), "device": "cpu", "seed": 3}
    here = lmm.price_portfolio(MODEL, book, **options)
    there = lmm.price_portfolio(MODEL, book, executor=client, **options)
    assert len(there.results) == 4 and same(here, there)
    assert (there.failures, there.warnings) == (here.failures, here.warnings)


def test_a_trade_that_cannot_be_sent_fails_alone(client):
    book = caps(2) | {"locked": Watched(0.03, 1, 3, threading.Lock())}
    found = lmm.price_portfolio(MODEL, book, executor=client, **QUICK)
    assert (list(found.results), list(found.failures)) == (["cap 0", "cap 1"], ["locked"])


def test_every_trade_comes_back_when_a_worker_is_killed(client, tmp_path, one_thread):
    book, options = watched(tmp_path, 10, killer="cap 4"), QUICK | {"device": "cpu"}
    with cluster.remote_client(client.scheduler.address) as second:
        found = lmm.price_portfolio(MODEL, book, executor=second, **options)
    (killed, _), (survivor, threads) = book["cap 4"].runs()
    assert len({killed, survivor, os.getpid()}) == 3 and threads == 1
    assert same(found, lmm.price_portfolio(MODEL, caps(10), **options))


@pytest.mark.release
def test_a_trade_that_kills_every_worker_fails_alone(tmp_path):
    book = watched(tmp_path, 6, killer="cap 0", kills=100)
    with cluster.local_client(1) as client:
        found = lmm.price_portfolio(MODEL, book, executor=client, **QUICK)
    assert list(found.failures) == ["cap 0"] and "KilledWorker" in found.failures["cap 0"]
    assert len(found.results) == 5


@pytest.mark.release
def test_a_worker_that_is_slow_to_restart_is_not_given_up(tmp_path):
    """Dask gives it up after this timeout, whatever the user has set it to."""
    import dask

    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}),
        cluster.local_client(1) as client,
    ):
        client.submit(watched(tmp_path, 1, killer="cap 0")["cap 0"].note_run).result(timeout=300)
        assert len(client.cluster.workers) == 1


def test_each_local_worker_sees_one_gpu(monkeypatch):
    monkeypatch.setattr(cluster.hardware, "why_no_gpu", lambda: None)
    monkeypatch.setattr(cluster.torch.cuda, "device_count", lambda: 2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5, 7")
    assert [env["CUDA_VISIBLE_DEVICES"] for env in cluster._environments(3)] == ["5", "7", "5"]
