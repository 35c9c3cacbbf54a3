"""The same answers on any number of threads, with either driver, and on a cluster that loses a worker."""

import gc
import os
import signal
import socket
import threading
import time
import weakref

import numpy as np
import pytest
from scanning import Study, written
from support import last

from lapdsl import LapError
from lapdsl.inference.fit import Fit
from lapdsl.interpreter import Interpreter
from lapdsl.scan import engine, executors
from lapdsl.scan.reading import blocks
from lapdsl.session import Session
from lapdsl.watch import tick

MODEL = "~ age + group drop=group test=pooled draws=2000"


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Small, but treated as large: many pieces, and every thread."""
    monkeypatch.setattr(blocks, "CELLS", 600)
    monkeypatch.setattr("lapdsl.data.reading.text.stream.BLOCK", 2000)
    monkeypatch.setattr(engine, "SMALL", 0)
    study = Study(tmp_path, sites=500)
    study.values[study.rng.random(study.values.shape) < 0.005] = np.nan
    return study


def scanned(study, options, progress=None, model=MODEL):
    path, interpreter = study.folder / "out.csv", Interpreter(progress=progress)
    interpreter.state = Session(study.samples)._interpreter.state
    script = f"noise laplace; scan '{study.write()}' {model} id=sample to='{path}' {options}"
    interpreter.execute(script, lambda *_: None)
    return path


def numbers(path):
    return np.array([[float(row[key]) for key in ("estimate", "statistic", "p_value", "fdr")] for row in written(path)])


def test_any_number_of_workers_writes_the_same_bytes(study):
    assert scanned(study, "workers=1").read_bytes() == scanned(study, "workers=5").read_bytes()


@pytest.mark.parametrize(("model", "tolerance"), [(MODEL, 1e-8), ("~ age + group test=moderated draws=10000", 0.02)])
def test_the_fast_extra_changes_no_answer(study, monkeypatch, model, tolerance):
    """The moderated test's passes work in 32 bits, which can move a site past a few of the shuffles."""
    pytest.importorskip("numba")
    monkeypatch.setenv("LAPDSL_FAST", "0")
    plain = numbers(scanned(study, "", model=model))
    monkeypatch.setenv("LAPDSL_FAST", "1")
    assert numbers(scanned(study, "", model=model)) == pytest.approx(plain, rel=tolerance, abs=tolerance / 100)


def test_only_a_few_pieces_are_read_ahead():
    read = []
    with executors.threads(3) as executor:
        pieces = (read.append(i) or i for i in range(100))
        for done, result in enumerate(executors.in_order(executor, lambda a, b: a * b, 2, pieces)):
            assert result == 2 * done and len(read) <= done + 6
    assert done == 99


def test_progress_counts_the_sites(study):
    seen = []
    scanned(study, "", lambda label, done, total: seen.append(done) if label.startswith("sites (") else None)
    assert len(seen) > 5 and seen == sorted(seen) and seen[-1] == 500


def test_an_interrupt_stops_the_threads_and_writes_nothing(study):
    def interrupt(label, done, total):
        if label.startswith("sites"):
            raise KeyboardInterrupt

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        scanned(study, "workers=2", interrupt, "~ group test=permutation draws=200000")
    while any(thread.name.startswith("ThreadPool") for thread in set(threading.enumerate()) - before):
        time.sleep(0.02)  # one may still be starting, and could not be joined
    assert [path.name for path in study.folder.iterdir()] == ["m.csv"]


def test_work_that_nobody_waits_for_ends_at_its_next_tick():
    started, left = threading.Event(), threading.Event()

    def work():
        started.set()
        left.wait()
        tick()

    with executors.threads(1) as executor:
        running, queued = executor.submit(work), executor.submit(work)
        started.wait()
    left.set()
    assert running.exception() is not None and queued.cancelled()


def local_cluster(workers, **options):
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=60,
        **options,
    )


@pytest.mark.skipif(os.name == "nt", reason="kills a process by signal")
def test_a_cluster_survives_the_death_of_a_worker(study, monkeypatch):
    monkeypatch.setenv("LAPDSL_FAST", "0")
    expected = scanned(study, "").read_bytes()
    with local_cluster(2) as cluster:
        victims = [cluster.workers[0].pid]

        def kill(label, done, total):
            if victims and label.startswith("sites") and 50 < done < 400:
                os.kill(victims.pop(), signal.SIGKILL)

        assert scanned(study, f"cluster='{cluster.scheduler_address}'", kill).read_bytes() == expected
        assert not victims
        study.names[400] += ",1"  # a fault that a worker finds comes back as the same error
        with pytest.raises(LapError, match=r"line 402 of m\.csv has 26 cells"):
            scanned(study, f"cluster='{cluster.scheduler_address}'")
        script = "data h19; noise custom g='1 + u^2' p=5; scan [CpG9, CpG13] ~ parity test=permutation draws=99"
        assert last(f"{script} cluster='{cluster.scheduler_address}'").rows == last(script).rows
        with pytest.raises(LapError, match="lost the cluster"):
            scanned(
                study, f"cluster='{cluster.scheduler_address}'", lambda label, *_: "sites" in label and cluster.close()
            )


def test_a_client_that_has_closed_itself_has_lost_the_cluster():
    with (
        local_cluster(1, processes=False, protocol="tcp://") as cluster,
        pytest.raises(LapError, match="lost the cluster"),
        executors.cluster(cluster.scheduler_address) as executor,
    ):
        executor.client.close()
        executor.client.nthreads()


def test_a_cluster_without_workers_or_without_a_scheduler(study, monkeypatch):
    monkeypatch.setattr(executors, "PATIENCE", 0.2)
    with local_cluster(0) as cluster, pytest.raises(LapError, match="no worker"):
        scanned(study, f"cluster='{cluster.scheduler_address}'")
    monkeypatch.setattr(executors, "CONNECTING", 0.2)
    with socket.socket() as unheard:  # a port of our own, on which nothing listens
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(LapError, match="cannot reach a Dask scheduler"):
            scanned(study, f"cluster='tcp://127.0.0.1:{unheard.getsockname()[1]}'")


@pytest.mark.parametrize(
    ("machine", "package", "version", "message"),
    [
        ("worker", "python", "3.99.1.final.0", r"the worker \S+ has Python version 3\.99\.1, and this machine has 3\."),
        ("scheduler", "distributed", "2020.1.0", r"the scheduler has distributed version 2020\.1\.0"),
        ("worker", "lapdsl", "0.0.1", r"has lapdsl version 0\.0\.1"),
    ],
)
def test_another_version_is_named_before_any_code_is_sent(study, machine, package, version, message):
    distributed = pytest.importorskip("distributed")

    def versions(packages=None):
        report = distributed.versions.get_versions(packages)
        return report | {"packages": report["packages"] | {package: version}}

    with local_cluster(1, processes=False, protocol="tcp://") as cluster:
        sent = []
        (cluster.scheduler if machine == "scheduler" else cluster.workers[0]).handlers["versions"] = versions
        cluster.workers[0].handlers["run"] = lambda **message: sent.append(message)
        with pytest.raises(LapError, match=message):
            scanned(study, f"cluster='{cluster.scheduler_address}'")
        assert not sent


@pytest.mark.parametrize("test", ["pooled", "lr", "wald", "robust", "rank"])
def test_a_blocks_fits_are_freed_at_once_without_the_cycle_collector(study, test, monkeypatch):
    fits, make = [], Fit.__init__
    strangers = set(threading.enumerate()) - {threading.current_thread()}  # an earlier test's may still be at work

    def watched(fit, *parts, **named):
        make(fit, *parts, **named)
        if threading.current_thread() not in strangers:
            fits.append(weakref.ref(fit))

    monkeypatch.setattr(Fit, "__init__", watched)
    gc.disable()
    try:
        study.scan(model=f"~ age + group drop=group test={test}")
        assert fits and not any(fit() for fit in fits)
    finally:
        gc.enable()
