"""`--scheduler`, against a real Dask cluster on the loopback interface."""

import json
import socket
import sys
from pathlib import Path

import pytest

from agvbms_host._analysis.replay import parallel

distributed = pytest.importorskip("distributed", reason="needs the extra: pip install '.[dask]'")


def local_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


def test_a_cluster_gives_the_same_files_and_survives_a_bad_log(replay, save, hour, monkeypatch):
    with local_cluster(1) as cluster:
        logs = [
            save(hour, "in/a.csv"),
            save(hour.head(0), "in/bad.csv"),
            save(hour[9:], "in/c.csv"),
        ]
        monkeypatch.chdir("in")  # the workers stay behind, so relative paths would miss
        names = [log.name for log in logs]
        address = cluster.scheduler_address
        there = replay(
            *names, "-o", "there", "--report", "p.html", "--json", "--scheduler", address
        )
    here = replay(*names, "-o", "here", "--json")
    assert there.exit_code == here.exit_code == 2
    first, bad, _ = json.loads(there.stdout)["logs"]
    assert first["final"] == json.loads(here.stdout)["logs"][0]["final"]
    assert "has no rows" in bad["error"]
    assert Path("p.html").exists()
    for name in ("a.csv", "c.csv"):
        assert Path("there", name).read_bytes() == Path("here", name).read_bytes()


def test_a_cluster_without_workers_is_status_3(replay, save, hour, monkeypatch):
    monkeypatch.setattr(parallel, "WORKER_TIMEOUT_S", 0.2)
    with local_cluster(0) as cluster:
        done = replay(save(hour), "--scheduler", cluster.scheduler_address)
    assert done.exit_code == 3
    assert "has no workers" in done.stderr


def test_a_scheduler_that_is_down_is_status_3(replay, save, hour, monkeypatch):
    monkeypatch.setattr(parallel, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        done = replay(save(hour), "--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert done.exit_code == 3
    assert "no Dask scheduler answers" in done.stderr


def test_a_malformed_address_is_refused(replay, save, hour):
    assert "not an address" in replay(save(hour), "--scheduler", "pigeon://127.0.0.1:x").refusal()


def test_the_missing_extra_is_named(replay, save, hour, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "agvbms[dask]" in replay(save(hour), "--scheduler", "tcp://127.0.0.1:0").refusal()
