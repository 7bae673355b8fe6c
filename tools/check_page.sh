#!/usr/bin/env bash
# Type-check and lint the review page's script. With --write, also format it. Needs Node.js.
set -euo pipefail
source "$(dirname "$0")/_env.sh"
wanted="typescript@5.9.3 @biomejs/biome@2.6.11" node_tools=$VENV/node
if [[ ! -f $node_tools/installed || $(<"$node_tools/installed") != "$wanted" ]]; then
  npm install --silent --prefix "$node_tools" $wanted
  echo "$wanted" >"$node_tools/installed"
fi
cd "$ROOT/mmseg_a2gnn/review"
"$node_tools/node_modules/.bin/biome" check --error-on-warnings "$@"
"$node_tools/node_modules/.bin/tsc"
