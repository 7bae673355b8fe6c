"""Real processes that are killed, interrupted or short of disk."""

import multiprocessing
import os
import resource
import signal
import sys
import time

import pytest
from support import A2GNN, QUICK_FLAGS, assert_masks_fit, make_voc, run, snapshot

from mmseg_a2gnn.cli.main import main
from mmseg_a2gnn.labeling.pipeline import Pipeline
from mmseg_a2gnn.models.training import trainer as training


def disturb(arguments, out, when=None, send=None, file_limit=None):
    """Label in a forked process, and ``send`` it a signal ``when`` such a file is in ``out``.

    Returns its exit status and what it printed.
    """
    log = out.with_suffix(".log")

    def command():
        os.setsid()
        # The suite may be a background job, and those start with Ctrl-C ignored.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.stderr = log.open("w", buffering=1)
        training.SAVE_EVERY = 0  # so that a short run can be stopped inside its training
        if file_limit:
            resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit, file_limit))
        sys.exit(main([*map(str, arguments), "--out", str(out)]))

    process = multiprocessing.get_context("fork").Process(target=command)
    process.start()
    try:
        if when:
            deadline = time.monotonic() + 200
            while not any(out.glob(when)):
                assert process.is_alive() and time.monotonic() < deadline, log.read_text()
                time.sleep(0.005)
            # Ctrl-C reaches the workers too; a kill leaves them to notice.
            (os.killpg if send == signal.SIGINT else os.kill)(process.pid, send)
        process.join(200)
        return process.exitcode, log.read_text()
    finally:
        process.kill()


@pytest.mark.usefixtures("labelled")  # what labelling loads is then there for every fork
def test_a_disturbed_run_ends_with_the_same_bytes(tmp_path):
    root, calm, out = make_voc(tmp_path / "voc", 30, 0), tmp_path / "calm", tmp_path / "out"
    steps = ["graph.train.max_steps=60", "graph.train.min_steps=60"]
    arguments = ["label", root, "--workers", 2, "--cfg-options", *steps]
    run(*A2GNN, *arguments, "--out", calm)

    status, printed = disturb(arguments, out, file_limit=100_000)
    assert (status, "File too large" in printed, "Traceback" in printed) == (1, True, False)
    status, printed = disturb(arguments, out, "state/unfinished/*/affinity-CNN.pt", signal.SIGKILL)
    assert (status, "| 0/60" in printed) == (-9, True)
    status, printed = disturb(arguments, out, "masks/im10.png", signal.SIGINT)
    assert (status, "Traceback" in printed) == (130, False)
    assert "| 0/60" not in printed, "training began again"
    assert disturb(arguments, out, "masks/im24.png", signal.SIGKILL)[0] == -9
    status, printed = disturb(arguments, out)
    assert (status, "Labelled 30" in printed) == (0, False)
    assert snapshot(out) == snapshot(calm)
    assert_masks_fit(out, range(30))


def test_a_killed_worker_gets_a_message_and_the_run_goes_on(a2gnn, copied, monkeypatch):
    root, out = copied
    for path in out.glob("masks/*"):
        path.unlink()
    parent, label = os.getpid(), Pipeline.__call__

    def dying(self, scene):
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)  # as the kernel does when memory runs out
        return label(self, scene)

    monkeypatch.setattr(Pipeline, "__call__", dying)
    command = ["label", root, "--out", out, *QUICK_FLAGS, "--workers"]
    printed = a2gnn(*command, 2, status=1).err
    assert "lack of memory" in printed and "--workers 1" in printed
    assert "Labelled 5 images" in a2gnn(*command, 1).err
    assert_masks_fit(out, range(6))
