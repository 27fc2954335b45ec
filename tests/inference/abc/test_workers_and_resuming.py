"""Wherever an ABC fit runs, and whatever interrupts it, its result is the same."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import bayes_kr as kr
from bayes_kr import parallel
from bayes_kr.arguments import worker_count
from bayes_kr.cli import main
from bayes_kr.models.bound_declaration import BoundDeclaration
from bayes_kr.parallel import Runner

QUICK = {"simulations": 800, "ess": 50, "predictions": 20}

# The process sends itself the signal in SIGNAL at its 450th run, and saves at every chance.
MODEL_FILE = """
import os
import numpy as np
import bayes_kr as kr
from bayes_kr.inference.abc import sampler

calls = []

def simulate(parameters, seed):
    calls.append(seed)
    if len(calls) == 440 and "SIGNAL" in os.environ:
        sampler._SECONDS_BETWEEN_SAVES = 0
    if len(calls) == 450 and "SIGNAL" in os.environ:
        os.kill(os.getpid(), int(os.environ["SIGNAL"]))
    return np.random.default_rng(seed).poisson(parameters["rate"], 20)

model = kr.Simulator(simulate, {"rate": "Gamma(alpha=3, beta=0.5)"})
"""


@pytest.fixture(scope="module")
def alone(abc, outbreak):
    return abc(outbreak.model, outbreak.data, **QUICK)


@pytest.fixture
def fatal(outbreak, alone, tmp_path):
    """The same model, which kills the first worker to reach one of the accepted runs."""
    doomed, marker = int(alone["particles"]["process_seed"][-1]), tmp_path / "killed"
    inner = outbreak.simulate

    def simulate(parameters, seed):
        if seed == doomed and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return inner(parameters, seed)

    yield kr.Simulator(simulate, outbreak.priors, summary=outbreak.summary)
    assert marker.exists()


def test_two_workers_equal_one_even_if_one_is_killed(abc, outbreak, alone, fatal, assert_same):
    assert_same(abc(fatal, outbreak.data, workers=2, **QUICK), alone)


def test_a_cluster_equals_one_worker_even_if_one_is_killed(
    abc, outbreak, alone, fatal, assert_same
):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        result = abc(fatal, outbreak.data, scheduler=cluster.scheduler_address, **QUICK)
    assert_same(result, alone)
    assert "scheduler" not in kr.run_record(result)["settings"]


@pytest.mark.slow
def test_a_cluster_that_cannot_do_the_work_is_named(monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        address = cluster.scheduler_address
        with monkeypatch.context() as patch:
            here = os.getpid()
            patch.setattr(parallel, "version", lambda _: "2" if os.getpid() == here else "1")
            with pytest.raises(kr.InputError, match=r"has bayes-kr 1\. Install 2 there"):
                Runner(abs, 1, address)
        with Runner(time.sleep, 1, address) as runner:
            results = runner.map([0, 3, 3])
            next(results)
            cluster.sync(cluster.scheduler.close)
            with pytest.raises(ConnectionError, match="is gone"):
                list(results)


def test_by_default_only_the_cores_that_are_allowed_are_used():
    if not hasattr(os, "sched_setaffinity"):
        pytest.skip("needs CPU affinity")
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert worker_count(None) == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_a_declared_model_is_the_same_on_two_workers(abc, arrivals, arrival_counts, assert_same):
    assert_same(*(abc(arrivals, arrival_counts, simulations=3100, workers=n) for n in (1, 2)))


def test_a_task_that_always_kills_its_worker_is_reported():
    with Runner(os._exit, 2) as runner, pytest.raises(kr.InputError, match="killed every worker"):
        list(runner.map([1]))


def test_workers_share_a_mapped_file_and_outlive_a_cancelled_map(tmp_path):
    np.save(tmp_path / "people.npy", np.arange(100))
    part = np.asarray(np.load(tmp_path / "people.npy", mmap_mode="r"))[40:]
    with Runner(lambda k: (int(part[k]), isinstance(part, np.memmap)), 2) as runner:
        abandoned = runner.map(range(50))
        assert next(abandoned) == (40, True)
        abandoned.close()
        assert list(runner.map([3, 1])) == [(43, True), (41, True)]


@pytest.fixture
def arguments(tmp_path, arrival_counts):
    (tmp_path / "model.py").write_text(MODEL_FILE)
    arrival_counts.to_csv(tmp_path / "simulated.csv")
    files = [str(tmp_path / name) for name in ("model.py", "simulated.csv")]
    settings = [f"--{name}={value}" for name, value in QUICK.items()]
    return ["fit", *files, "--method=abc", "--workers=1", *settings, f"--output={tmp_path}/run"]


def status(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(list(arguments))
    return stopped.value.code


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_command_resumes(arguments, tmp_path, ending, assert_same, capsys, monkeypatch):
    monkeypatch.setattr("bayes_kr.reporting.saving.html", lambda _: "")
    killed = subprocess.run(
        [sys.executable, "-c", "from bayes_kr.cli import main; main()", *arguments],
        env=os.environ | {"SIGNAL": str(int(ending))},
        capture_output=True,
        text=True,
        check=False,
        # A shell's background job ignores Ctrl-C, and so would its children.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert killed.returncode == (130 if ending == signal.SIGINT else -ending)
    assert "--resume" in killed.stderr
    assert ("Interrupted" in killed.stderr) == (ending == signal.SIGINT)
    assert status(*arguments) == 2
    assert status(*arguments, "--resume") == 3  # an ESS of 50 is not trusted
    assert "after 449 simulations" in capsys.readouterr().err
    resumed = kr.load(tmp_path / "run")
    assert status(*arguments, "--overwrite") == 3
    assert "Resuming" not in capsys.readouterr().err
    assert_same(resumed, kr.load(tmp_path / "run"))


def test_a_declared_model_resumes(
    abc, arrivals, arrival_counts, tmp_path, assert_same, monkeypatch
):
    whole, calls = abc(arrivals, arrival_counts, simulations=4000), []
    simulate = BoundDeclaration.simulate

    def interrupted(*given):
        calls.append(given)
        if len(calls) == 8:
            raise KeyboardInterrupt
        return simulate(*given)

    monkeypatch.setattr(BoundDeclaration, "simulate", interrupted)
    settings = {"simulations": 4000, "checkpoint": tmp_path / "saved.npz"}
    with pytest.raises(KeyboardInterrupt):
        abc(arrivals, arrival_counts, **settings)
    assert_same(abc(arrivals, arrival_counts, **settings), whole)


def test_a_checkpoint_extends_its_own_fit_and_no_other(abc, arrival_counts, tmp_path):
    path, hidden, calls = tmp_path / "saved.npz", {"factor": 1}, []

    def simulate(parameters, seed):
        calls.append(seed)
        return np.random.default_rng(seed).poisson(hidden["factor"] * parameters["rate"], 20)

    model = kr.Simulator(simulate, {"rate": "HalfNormal(10)"})
    settings = QUICK | {"checkpoint": path}
    abc(model, arrival_counts, **settings)
    calls.clear()
    longer = abc(model, arrival_counts, **settings | {"simulations": 1000})
    assert kr.run_record(longer)["abc"]["simulations"] == 1000
    assert len(calls) < 250

    def refused(reason, model=model, cases=arrival_counts, **more):
        before = path.read_bytes()
        with pytest.raises(kr.InputError, match=reason):
            abc(model, cases, **settings, **more)
        assert path.read_bytes() == before

    refused("its seed", seed=2)
    refused("its data", cases=arrival_counts + 1)
    refused("its priors", model.with_parameters(rate="HalfNormal(11)"))
    refused("its model", kr.Simulator(lambda p, s: simulate(p, s), {"rate": "HalfNormal(10)"}))
    hidden["factor"] = 2
    refused("gave a different result")
    np.savez(path, about=json.dumps({"format_version": 2}))
    refused("format version 2")
    np.savez(path, about=np.array([{}], object))
    refused("not an ABC checkpoint")
