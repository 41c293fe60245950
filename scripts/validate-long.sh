#!/usr/bin/env bash
# Runs the long 3D validation cases and rewrites docs/validation-long.md.
# It takes about half an hour on two cores, and 16 GB.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

install_libraries python3-venv gmsh
build
install_python numpy
"$VENV/bin/python" -m studies.validation.long "$@"
