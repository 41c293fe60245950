#!/usr/bin/env bash
# Installs the peers, OpenFOAM and NGSolve, times them against stagflow and rewrites docs/performance.md.
# It takes about three hours and 16 GB, or less with --only; see --help. Keep the machine idle.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

install_libraries python3-venv openfoam gmsh
build
install_python ngsolve meshio numpy matplotlib
"$VENV/bin/python" -m studies.performance "$@"
