"""What the build decides on a machine with a GPU. A script stands in for ``nvcc``."""

import importlib.util
import subprocess
from types import SimpleNamespace

import pytest
import torch
from support import ROOT, write
from torch.utils import cpp_extension


@pytest.fixture
def build(monkeypatch, tmp_path):
    """The script, where torch sees one GPU and the installed mmcv has only the CPU's ops."""
    spec = importlib.util.spec_from_file_location("build_mmcv", ROOT / "tools/build_mmcv.py")
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    cuda = SimpleNamespace(
        is_available=lambda: True, device_count=lambda: 1, get_device_capability=lambda _: (8, 0)
    )
    version = SimpleNamespace(cuda="12.1", hip=None)
    script.torch = SimpleNamespace(cuda=cuda, version=version, __version__=torch.__version__)
    script.PIP = ["false"]  # the first thing that a build does is to call pip
    monkeypatch.setattr(cpp_extension, "CUDA_HOME", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    for name in "FORCE_CUDA", "TORCH_CUDA_ARCH_LIST", "A2GNN_CPU_OPS":
        monkeypatch.delenv(name, raising=False)
    install_mmcv(tmp_path, "not available")
    return script


def install_mmcv(folder, cuda):
    write(folder / "mmcv/__init__.py", "")
    write(folder / "mmcv/ops.py", f"get_compiling_cuda_version = lambda: {cuda!r}")


def install_nvcc(folder, release):
    write(folder / "bin/nvcc", f"#!/bin/sh\necho 'Cuda tools, release {release}, V0'").chmod(0o755)


def test_the_cpus_ops_do_not_pass_beside_a_gpu(build, tmp_path, monkeypatch):
    assert not build.mmcv_works()
    with monkeypatch.context() as patch:
        patch.setenv("A2GNN_CPU_OPS", "1")
        assert build.mmcv_works()
    install_mmcv(tmp_path, "12.1")
    assert build.mmcv_works()


def test_the_toolkit_is_checked_before_the_build(build, tmp_path):
    with pytest.raises(SystemExit, match="needs `nvcc`.*CUDA 12.1 toolkit.*CUDA_HOME"):
        build.main()
    install_nvcc(tmp_path, "11.8")
    with pytest.raises(SystemExit, match="release 11.8, but torch was built with 12.1"):
        build.main()
    install_nvcc(tmp_path, "12.4")
    with pytest.raises(subprocess.CalledProcessError, match="install"):
        build.main()


def test_a_login_node_builds_for_the_gpus_that_are_named(build, tmp_path, monkeypatch):
    on_a_gpu = build.cache_folder()
    build.torch.cuda = SimpleNamespace(
        is_available=lambda: False, device_count=lambda: 0, get_device_capability=None
    )
    assert build.mmcv_works() and build.cache_folder() != on_a_gpu
    install_nvcc(tmp_path, "12.1")
    monkeypatch.setenv("FORCE_CUDA", "1")
    with pytest.raises(SystemExit, match="TORCH_CUDA_ARCH_LIST"):
        build.main()
    monkeypatch.setenv("TORCH_CUDA_ARCH_LIST", "8.0")
    assert build.cache_folder() == on_a_gpu
