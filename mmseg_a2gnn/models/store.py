"""The one store of models from the Hugging Face hub. It imports no torch.

A source is ``ID@REVISION``, a bare ``ID``, or a folder that holds ``FILES``. Models are looked for
in ``$A2GNN_MODELS``, the hub's cache and ours. All three are laid out as the hub's cache is.
"""

from __future__ import annotations

import hashlib
import inspect
import json
import os
import re
import shutil
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock
from tqdm import tqdm

from ..utils.console import warn
from ..utils.errors import InputError, ModelOutOfReach
from ..utils.files import absolute, user_cache, write_atomic

FILES = ("config.json", "model.safetensors")
#: The registered parts whose ``source`` names a model, each with its default.
PARTS = {
    "DINOv2": "facebook/dinov2-small",
    "TimmCNN": "timm/resnet18.a1_in1k",
    "SAM2": "facebook/sam2.1-hiera-tiny",
}
PATIENCE = 5  # seconds; the hub's client would go on trying for minutes
_HUB_NAME = re.compile(r"(\w[\w.-]*/\w[\w.-]*)(?:@(\w[\w.-]*))?")
_COMMIT = re.compile("[0-9a-f]{40}")


class HubModel(NamedTuple):
    """``size`` is in bytes, and ``sha256`` has a digest for each of ``FILES``."""

    revision: str
    size: int
    licence: str
    sha256: tuple[str, str]


PINNED = {
    "facebook/dinov2-small": HubModel(
        "ed25f3a31f01632728cabb09d1542f84ab7b0056",
        88_249_960,
        "Apache-2.0",
        (
            "1809f83e3bdb1609a501a610ad4a742f4fd8ae44d72ca4aa0df52d1f2ac8628d",
            "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
        ),
    ),
    "facebook/sam2.1-hiera-tiny": HubModel(
        "de431c4043854a71d8101e17995dfe596bf101a5",
        155_908_064,
        "Apache-2.0",
        (
            "860aff9751b139d83a4ad7df1e5535416fded533e0ead02625edbefcb9953cce",
            "48c14467e5cf9e51870511feb72c89688e82dd74523142c0538b663e193ac2a7",
        ),
    ),
    "timm/resnet18.a1_in1k": HubModel(
        "491b427b45c94c7fb0e78b5474cc919aff584bbf",
        46_807_446,
        "Apache-2.0",
        (
            "a15887d36094642dbffa237f2c7b66101d7f8ab704c45981b9fafb107cd99d28",
            "80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612",
        ),
    ),
    "timm/resnet50.a1_in1k": HubModel(
        "767268603ca0cb0bfe326fa87277f19c419566ef",
        102_469_840,
        "Apache-2.0",
        (
            "ff00d936f02c3b5f9f80a169d651ed28f9b6dc9cb1fd0464f92da4761caaac50",
            "773525d5821de224f8f30c33377b7a795d7863e08522698200d3217d3f2a41bb",
        ),
    ),
}


def model_folder(source: str | Path) -> Path:
    """A folder with the model's ``FILES``, undamaged. Only what is not yet here is downloaded.

    Raises:
        ModelOutOfReach: If a hub model is not here and cannot be fetched.
        InputError: If ``source`` is a folder with a file missing or damaged, or names nothing.
    """
    source = pin(source)
    if not is_on_hub(source):
        return _own_folder(Path(source))
    name, revision = source.split("@")
    return stored_folder(name, revision) or _fetch(name, revision)


def pin(source: str | Path) -> str:
    """``ID@COMMIT``, or a folder's absolute path. An unknown revision is fetched, once."""
    if not isinstance(source, str | Path) or not source:
        raise InputError(f"`source` is {source!r}. Name a folder, or a hub model as OWNER/NAME.")
    if not is_on_hub(source):
        return str(absolute(source))
    name, _, revision = str(source).partition("@")
    if not revision and name in PINNED:
        revision = PINNED[name].revision
    return f"{name}@{revision if _COMMIT.fullmatch(revision) else _resolve(name, revision)}"


def models_in(config: Any) -> Iterator[tuple[Any, str]]:
    """Each dict within a recipe that is one of ``PARTS``, with its source."""
    if isinstance(config, Mapping):
        kind = config.get("type")
        if (name := getattr(kind, "__name__", str(kind))) in PARTS:
            yield config, config.get("source", PARTS[name])
        config = list(config.values())
    for value in config if isinstance(config, list | tuple) else ():
        yield from models_in(value)


def stored_folder(name: str, revision: str) -> Path | None:
    """Where this machine has the model, whole. It uses no network."""
    folders = (_snapshot(root, name, revision) for root in _roots())
    return next((folder for folder in folders if not _faulty(folder, name, revision)), None)


def damaged_files(name: str, revision: str) -> list[Path]:
    folders = (_snapshot(root, name, revision) for root in _roots())
    return [f for folder in folders for f in _faulty(folder, name, revision) if os.path.exists(f)]


def copy_model(source: str, root: Path) -> Path:
    """Put a hub model into a folder for ``$A2GNN_MODELS``, as plain files that can be moved."""
    name, revision = pin(source).split("@")
    target = _snapshot(root, name, revision)
    for file in _faulty(target, name, revision):
        original = model_folder(f"{name}@{revision}") / file.name
        if _faulty(target, name, revision):  # `root` may be the very cache that was just filled
            target.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(original, partial := file.with_suffix(".incomplete"))
            partial.replace(file)
    if not _COMMIT.fullmatch(branch := source.partition("@")[2] or "main"):
        write_atomic(_repository(root, name) / "refs" / branch, revision)
    return target


def is_on_hub(source: str | Path) -> bool:
    return isinstance(source, str) and bool(_HUB_NAME.fullmatch(source)) and not _is_folder(source)


def _is_folder(source: str) -> bool:
    """A bare folder of the same name, such as an empty clone, does not hide a pinned model."""
    return os.path.exists(os.path.join(source, FILES[1]) if source in PINNED else source)


def _own_folder(folder: Path) -> Path:
    if not folder.is_dir():
        raise InputError(
            f"`source`: {folder} is not a folder. Name one that holds {' and '.join(FILES)}, or a "
            "hub model as OWNER/NAME."
        )
    for file in _faulty(folder):
        state = "damaged" if file.exists() else "missing"
        raise InputError(f"`source`: {file} is {state}. Copy it from the model's page again.")
    return folder


def _caches() -> list[Path]:
    """Where downloads go: the first that can be written."""
    from huggingface_hub import constants

    return [Path(constants.HF_HUB_CACHE), user_cache() / "models"]


def _roots() -> list[Path]:
    named = os.environ.get("A2GNN_MODELS")
    return [absolute(named), *_caches()] if named else _caches()


def _repository(root: Path, name: str) -> Path:
    return root / f"models--{name.replace('/', '--')}"


def _snapshot(root: Path, name: str, revision: str) -> Path:
    return _repository(root, name) / "snapshots" / revision


def _faulty(folder: Path, name: str = "", revision: str = "") -> list[Path]:
    """The files that are missing or damaged."""
    known = name in PINNED and PINNED[name].revision == revision
    digests = PINNED[name].sha256 if known else (None, None)
    files = zip(FILES, digests, strict=True)
    return [folder / file for file, sha256 in files if not _is_whole(folder / file, sha256)]


def _is_whole(path: Path, sha256: str | None) -> bool:
    from safetensors import SafetensorError, safe_open

    try:
        if re.fullmatch("[0-9a-f]{64}", blob := path.resolve().name):
            sha256 = sha256 or blob  # the hub's cache names large files by their digests
        if sha256:
            stat = path.stat()
            return _sha256(path, stat.st_size, stat.st_ctime_ns) == sha256
        if path.suffix == ".json":
            return isinstance(json.loads(path.read_bytes()), dict)
        with safe_open(path, "numpy"):
            return True
    except (OSError, ValueError, SafetensorError):
        return False


@cache
def _sha256(path: Path, *_version: int) -> str:
    found = hashlib.sha256()
    with path.open("rb") as stream:
        while block := stream.read(1 << 20):
            found.update(block)
    return found.hexdigest()


def _resolve(name: str, branch: str) -> str:
    """The commit that a branch or tag had when it was first asked for."""
    branch = branch or "main"
    for root in _roots():
        ref = _repository(root, name) / "refs" / branch
        known = ref.read_text("ascii", "replace").strip() if os.access(ref, os.R_OK) else ""
        if _COMMIT.fullmatch(known):
            return known
    with _explained(name):
        revision = _ask_hub(name, branch)
    model_folder(f"{name}@{revision}")
    with _explained(name), _locked_cache(name) as root:
        write_atomic(_repository(root, name) / "refs" / branch, revision)
    return revision


def _fetch(name: str, revision: str) -> Path:
    damaged = damaged_files(name, revision)
    with _explained(name, *damaged):
        _ask_hub(name, revision)  # before the lock, or each rank would wait its turn to find out
        with _locked_cache(name) as root:
            if found := stored_folder(name, revision):  # another process was first
                return found
            for file in damaged:
                warn(f"{file} is damaged, so the model is fetched again.")
            size = f" ({PINNED[name].size / 1e6:.0f} MB)" if name in PINNED else ""
            tqdm.write(f"Downloading {name}{size} into {root}", file=sys.stderr)  # on any rank
            folder = _snapshot(root, name, revision)
            for file in _faulty(folder, name, revision):
                _download(name, revision, file, root)
            for file in _faulty(folder, name, revision):
                raise ValueError(f"{file} came damaged")
            return folder


@contextmanager
def _explained(name: str, *damaged: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the client's errors differ from release to release
        state = f"is damaged in {damaged[0]}" if damaged else "is not on this machine"
        if not damaged and (named := os.environ.get("A2GNN_MODELS")):
            state = f"is neither in $A2GNN_MODELS ({named}) nor in the cache"
        cause = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
        raise ModelOutOfReach(
            f"The model {name} {state}, and cannot be fetched from the Hugging Face hub ({cause}). "
            f"Where there is a network, run `a2gnn models{'' if name in PINNED else f' {name}'} "
            "--download --to DIR`; then copy DIR here, and set $A2GNN_MODELS to it."
            + ("" if name in PINNED else " If you meant a folder, there is none of that name.")
        ) from error


def _ask_hub(name: str, revision: str) -> str:
    """The revision's commit. A thread asks, as no timeout covers the look-up of a host's name."""
    from huggingface_hub import constants, get_hf_file_metadata, hf_hub_url

    url = hf_hub_url(name, FILES[0], revision=revision)
    answers: list[Any] = []

    def ask() -> None:
        try:
            answers.append(get_hf_file_metadata(url, timeout=PATIENCE).commit_hash)
        except Exception as error:
            answers.append(error)

    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    thread.join(PATIENCE)
    answer = answers[0] if answers else TimeoutError(f"no answer in {PATIENCE} s")
    if isinstance(answer, Exception):
        raise answer
    if not _COMMIT.fullmatch(answer or ""):
        raise ValueError(f"{constants.ENDPOINT} does not answer as the hub does")
    return answer


@contextmanager
def _locked_cache(name: str) -> Iterator[Path]:
    """The first cache that can be written, with other processes kept off this model."""
    with ExitStack() as held:
        for root in _caches():
            try:
                lock = _repository(root / ".locks", name) / "a2gnn.lock"
                lock.parent.mkdir(parents=True, exist_ok=True)
                held.enter_context(FileLock(lock))
            except OSError:
                continue
            yield root
            return
    raise OSError(f"{_caches()[0]} cannot be written; $HF_HOME names another place")


class _Bar(tqdm):
    """Unlike the client's own bar, it shows in a log file too."""

    def __init__(self, *args: Any, name: str = "", **settings: Any) -> None:
        settings.update(disable=False, mininterval=0.2 if sys.stderr.isatty() else 10)
        super().__init__(*args, **settings)


def _download(name: str, revision: str, file: Path, root: Path) -> None:
    from huggingface_hub import hf_hub_download

    takes_bar = "tqdm_class" in inspect.signature(hf_hub_download).parameters  # from 1.1
    bar: dict[str, Any] = dict(tqdm_class=_Bar) if takes_bar else {}
    # Unless it is forced, the client trusts a damaged file.
    hf_hub_download(name, file.name, revision=revision, cache_dir=root, force_download=True, **bar)
