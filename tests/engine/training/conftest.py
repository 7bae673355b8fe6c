import pytest
from drawn_sets import drawn, label_set
from mmengine.runner import Runner

#: Quotes, markup, and what mmengine would replace in a config's text.
NAMES = 'the "cat\'s" {{fileDirname}}', "<b>狗</b>"


@pytest.fixture(scope="session")
def twelve(tmp_path_factory):
    """The output folder of twelve images, im0 to im11, whose set lies beside it. Read only."""
    scenes = {f"im{index}.png": drawn(index) for index in range(12)}
    return label_set(tmp_path_factory.mktemp("twelve"), scenes, NAMES)


@pytest.fixture(autouse=True)
def quick_runner(monkeypatch):
    """Laying out the config for each log and checkpoint takes longer than these runs' steps."""
    monkeypatch.setattr("mmengine.config.config.FormatCode", lambda text, **_: (text, False))
    monkeypatch.setattr("gc.collect", lambda: 0)
    monkeypatch.setattr(Runner, "_log_env", lambda *_: None)
