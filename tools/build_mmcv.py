#!/usr/bin/env python3
"""Install mmcv with its compiled ops into this Python, unless a working one is there.

No wheel exists for recent torch, so it is built from source. The wheel is cached under
``$XDG_CACHE_HOME/mmseg-a2gnn``, keyed by Python, torch and the GPUs' architectures.

Where torch sees a GPU, the ops must be built for it. ``FORCE_CUDA=1`` asks for that where it sees
none, as on a login node, and ``A2GNN_CPU_OPS=1`` makes do with the CPU's ops.
"""

from __future__ import annotations

import os
import platform
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import torch

VERSION = "2.1.0"  # mmseg and mmdet both refuse 2.2
PIP = [sys.executable, "-m", "pip"]

# Parsing torch's headers is most of each file's cost, so the first compilation precompiles
# them with its own flags, and the others wait for it.
COMPILER_WRAPPER = """#!/usr/bin/env bash
[[ " $* " == *" -c "* ]] || exec $REAL_CXX "$@"
flags=(); skip=
for word in "$@"; do
  if [[ $skip ]]; then skip=; continue; fi
  case $word in -o|-MF) skip=1 ;; -c|-MMD|*.cpp) ;; *) flags+=("$word") ;; esac
done
header=$(dirname "$0")/torch_headers.h
flock "$header" bash -c '[[ -e $0.gch ]] || "$@"' "$header" \\
  $REAL_CXX "${flags[@]}" -O2 -g0 -x c++-header "$header" -o "$header.gch"
exec $REAL_CXX -include "$header" "$@" -O2 -g0
"""


def wants_gpu_ops() -> bool:
    if os.environ.get("A2GNN_CPU_OPS") == "1":
        return False
    return torch.cuda.is_available() or os.environ.get("FORCE_CUDA") == "1"


def installed_ops() -> str | None:
    """``gpu``, ``cpu``, or None if mmcv's ops do not import."""
    probe = "from mmcv.ops import get_compiling_cuda_version as version; print(version())"
    done = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True)
    if done.returncode:
        return None
    return "cpu" if "not available" in done.stdout else "gpu"


def mmcv_works() -> bool:
    return installed_ops() in (["gpu"] if wants_gpu_ops() else ["gpu", "cpu"])


def architectures() -> str:
    """The GPUs that torch compiles for: those that are named, or else those that it sees."""
    if named := os.environ.get("TORCH_CUDA_ARCH_LIST"):
        return re.sub(r"[^\w.+]+", "_", named)
    seen = map(torch.cuda.get_device_capability, range(torch.cuda.device_count()))
    return "_".join(f"{major}.{minor}" for major, minor in sorted(set(seen)))


def cache_folder() -> Path:
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    device = f"cuda{architectures()}" if wants_gpu_ops() else "cpu"
    key = f"{sys.implementation.cache_tag}-{platform.machine()}-torch{torch.__version__}-{device}"
    return root / "mmseg-a2gnn" / f"mmcv-{VERSION}-{key}"


def check_toolkit() -> None:
    """Stop before the long build if the GPU's ops cannot be compiled."""
    from torch.utils.cpp_extension import CUDA_HOME

    if torch.version.hip:  # ROCm has a compiler of its own
        return
    if not (wanted := torch.version.cuda):
        sys.exit(f"FORCE_CUDA is set, but torch {torch.__version__} has no CUDA. Unset it.")
    remedy = (
        f"Install the CUDA {wanted} toolkit (on a cluster, try `module load cuda`) and set "
        "CUDA_HOME to its folder; the driver and torch's own libraries are not enough. Or set "
        "A2GNN_CPU_OPS=1 to do without: labelling and most mmseg models still run on the GPU, but "
        "mmdet's models do not."
    )
    nvcc = Path(CUDA_HOME or "/usr/local/cuda", "bin/nvcc")
    try:
        banner = subprocess.run([nvcc, "--version"], capture_output=True, text=True).stdout
    except OSError:
        sys.exit(f"Building mmcv for the GPU needs `nvcc`, and {nvcc} cannot be run. {remedy}")
    found = re.search(r"release (\d+)\.\d+", banner)
    if found and found[1] != wanted.split(".")[0]:
        sys.exit(f"{nvcc} is of CUDA {found[0]}, but torch was built with {wanted}. {remedy}")
    if not architectures():
        sys.exit(
            "No GPU is seen here, so name those to build for, by their compute capability: "
            'for example TORCH_CUDA_ARCH_LIST="8.0;9.0" for A100 and H100.'
        )


def find_compiler() -> str:
    compiler = os.environ.get("CXX", "c++")
    if not shutil.which(compiler.split()[0]):
        sys.exit(
            f"Building mmcv needs a C++ compiler, and `{compiler}` was not found. Install one: "
            "`apt-get install build-essential` (Debian, Ubuntu), `dnf install gcc-c++` (Fedora) "
            "or `xcode-select --install` (macOS)."
        )
    return compiler


def fetch_source(work: Path) -> Path:
    options = ["-q", "--no-deps", "--no-build-isolation", "--no-binary", "mmcv", "-d", str(work)]
    subprocess.run([*PIP, "download", *options, f"mmcv=={VERSION}"], check=True)
    with tarfile.open(work / f"mmcv-{VERSION}.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(work)
    return work / f"mmcv-{VERSION}"


def adapt_source(source: Path) -> None:
    """Use the C++ standard that this torch needs, and merge the dispatch files into one unit."""
    from torch.utils import cpp_extension

    if "-std=c++20" in Path(cpp_extension.__file__).read_text():
        setup = source / "setup.py"
        setup.write_text(setup.read_text().replace("c++17", "c++20"))
    folder = source / "mmcv/ops/csrc/pytorch"
    parts = [path.rename(path.with_suffix(".inc")) for path in sorted(folder.glob("*.cpp"))]
    (folder / "dispatch.cpp").write_text("".join(f'#include "{p.name}"\n' for p in parts))


def build_wheel(work: Path, cache: Path) -> None:
    compiler = find_compiler()
    if wants_gpu_ops():
        check_toolkit()
    print(f"Building mmcv {VERSION}: some minutes, once.", file=sys.stderr)
    subprocess.run([*PIP, "install", "-q", "setuptools<80", "wheel", "ninja"], check=True)
    source = fetch_source(work)
    adapt_source(source)
    env = {"MAX_JOBS": str(min(os.cpu_count() or 1, 8)), **os.environ, "MMCV_WITH_OPS": "1"}
    if not wants_gpu_ops():  # mmcv's setup.py builds for any GPU that it sees
        env.update(CUDA_VISIBLE_DEVICES="", FORCE_CUDA="0")
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    if shutil.which("flock"):
        (work / "torch_headers.h").write_text("#include <torch/extension.h>\n")
        wrapper = work / "c++"
        wrapper.write_text(COMPILER_WRAPPER)
        wrapper.chmod(0o755)
        env.update(CXX=str(wrapper), REAL_CXX=compiler)

    cache.mkdir(parents=True, exist_ok=True)
    log = cache / "build.log"
    command = [*PIP, "wheel", "-v", "--no-deps", "--no-build-isolation", "-w", str(work), "."]
    start = time.monotonic()
    with log.open("w") as stream:
        build = subprocess.Popen(command, cwd=source, env=env, stdout=stream, stderr=stream)
        while build.poll() is None:
            time.sleep(2 if sys.stderr.isatty() else 10)
            done = len(list(source.glob("build/**/*.o")))
            line = f"Building mmcv: {done} files compiled, {time.monotonic() - start:.0f} s"
            print(line, end="\r" if sys.stderr.isatty() else "\n", file=sys.stderr)
    if build.returncode:
        sys.exit(f"\nmmcv did not build. The compiler's output is in {log}")
    wheel = next(work.glob("mmcv-*.whl"))
    # In two moves, so that an interrupted copy never looks like a wheel.
    Path(shutil.move(wheel, cache / "partial")).rename(cache / wheel.name)


def main() -> None:
    if mmcv_works():
        return
    cache = cache_folder()
    if not any(cache.glob("*.whl")):
        target = "GPU" if wants_gpu_ops() else "CPU"
        print(f"No mmcv with ops for the {target} is installed.", file=sys.stderr)
        with tempfile.TemporaryDirectory() as work:
            build_wheel(Path(work), cache)
    wheel = str(next(cache.glob("*.whl")))
    # Its dependencies are ours too; resolving them again could add a second OpenCV.
    subprocess.run([*PIP, "install", "-q", "--force-reinstall", "--no-deps", wheel], check=True)
    if not mmcv_works():
        sys.exit(
            "mmcv was installed, but its ops do not import or are not for this device. "
            f"Delete {cache} and run this again."
        )


if __name__ == "__main__":
    main()
