# Sourced by the scripts beside it.
TOOLS=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
ROOT=$(dirname "$TOOLS")
VENV=$ROOT/.venv

# set_up [EXTRAS]: make .venv and install the package, unless that is done and still current.
set_up() {
  local stamp=$VENV/.installed-${1:-base} wanted
  wanted="$ROOT $(cat "$ROOT/setup.cfg" "$ROOT/setup.py" | cksum)"
  [[ -f $stamp && $(<"$stamp") == "$wanted" ]] && return
  local compiler=${CXX:-c++} python=${PYTHON:-python3}
  if ! command -v "${compiler%% *}" >/dev/null; then
    echo "The dense CRF is built from source, and no C++ compiler ($compiler) was found. Install one:" \
      "'apt-get install build-essential python3-dev' (Debian, Ubuntu)," \
      "'dnf install gcc-c++ python3-devel' (Fedora) or 'xcode-select --install' (macOS)." >&2
    exit 1
  fi
  if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))'; then
    echo "Python 3.10 or later is needed. Name one with PYTHON=..." >&2
    exit 1
  fi
  echo "Setting up $VENV: a few minutes, once." >&2
  [[ -x $VENV/bin/pip ]] || "$python" -m venv "$VENV"
  "$VENV/bin/python" -m pip install -e "$ROOT${1:+[$1]}" >&2
  "$VENV/bin/python" "$TOOLS/link_mim.py"
  echo "$wanted" >"$stamp"
}

# The Python to train with: $PYTHON, the active one if it has our stack, or else .venv's.
training_python() {
  local probe='import importlib.util as u, sys; sys.exit(not all(map(u.find_spec, ["mmcv", "mmseg_a2gnn"])))'
  if [[ -n ${PYTHON:-} ]]; then
    echo "$PYTHON"
  elif python -c "$probe" 2>/dev/null || [[ ! -f $ROOT/setup.cfg ]]; then
    echo python
  else
    set_up train
    "$VENV/bin/python" "$TOOLS/build_mmcv.py" >&2 || exit
    echo "$VENV/bin/python"
  fi
}

# launch PROCESSES SCRIPT [ARGS]
launch() {
  local python
  python=$(set -e; training_python)
  exec "$python" -m torch.distributed.run \
    --nnodes="${NNODES:-1}" --node_rank="${NODE_RANK:-0}" \
    --master_addr="${MASTER_ADDR:-127.0.0.1}" --master_port="${PORT:-29500}" \
    --nproc_per_node="$1" "$TOOLS/$2" --launcher pytorch "${@:3}"
}
