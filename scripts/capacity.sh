#!/usr/bin/env bash
# Measures large runs and many ranks, and rewrites docs/scaling.md. It needs 16 GB of memory and 8 of disk.
# --only measures single sections; see --help.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

install_libraries python3-venv gmsh
build
install_python numpy matplotlib
"$VENV/bin/python" -m studies.capacity "$@"
