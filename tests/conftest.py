import os
import shutil

# Set before torch loads. One thread and one worker, here and in subprocesses, let two tests run
# side by side. A test of threads or of workers asks for them.
os.environ["OMP_NUM_THREADS"] = "1"

import pytest
from huggingface_hub import constants
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright
from support import QUICK, make_voc

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """What is remembered of the tests' images stays out of the user's cache. Models go there."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HF_HOME", constants.HF_HOME)  # it would follow XDG_CACHE_HOME
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def labeler():
    return PseudoLabeler()


@pytest.fixture(scope="session")
def labelled(tmp_path_factory):
    """A VOC root, and the output for all six of its images. Not to be changed."""
    folder = tmp_path_factory.mktemp("labelled")
    root = make_voc(folder / "voc")
    return root, PseudoLabeler(cfg_options=QUICK).label_dataset(root, folder / "out")


@pytest.fixture
def copied(labelled, tmp_path):
    return [shutil.copytree(path, tmp_path / path.name) for path in labelled]


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("neither chromium nor google-chrome is on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def a2gnn(capsys):
    """Runs the command in this process, and returns what it printed."""

    def command(*args, status=0):
        capsys.readouterr()
        returned = main(list(map(str, args)))
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed

    return command
