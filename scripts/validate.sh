#!/usr/bin/env bash
# Runs every validation case and rewrites docs/validation.md. It takes about an hour on two cores,
# or less with --only; see --help.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

install_libraries python3-venv gmsh openfoam libcgns-dev xz-utils
build
install_python numpy vtk
"$VENV/bin/python" -m studies.validation "$@"
