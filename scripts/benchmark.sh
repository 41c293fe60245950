#!/usr/bin/env bash
# Installs the NGSolve peer, times both solvers and rewrites docs/performance.md. Keep the machine idle.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

install_libraries python3-venv
build
install_python ngsolve meshio numpy matplotlib
"$VENV/bin/python" -m studies.performance "$@"
