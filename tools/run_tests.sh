#!/usr/bin/env bash
# Set up .venv, mmcv included, if needed; then lint, type-check and test. ARGS go to pytest.
set -euo pipefail
source "$(dirname "$0")/_env.sh"
set_up train,test
cd "$ROOT"
"$VENV/bin/python" tools/build_mmcv.py
"$VENV/bin/ruff" check .
"$VENV/bin/ruff" format --check .
"$VENV/bin/mypy"
if command -v npm >/dev/null; then
  tools/check_page.sh
else
  echo "The review page's script is not checked, since Node.js is not installed." >&2
fi
"$VENV/bin/python" -m pytest --numprocesses 2 --dist worksteal "$@"
