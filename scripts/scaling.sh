#!/usr/bin/env bash
# A strong or weak scaling study; see --help. With STAGFLOW set to a program, nothing is built.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

if [ "$STAGFLOW" = "$TARGET/release/stagflow" ]; then
    install_libraries python3-venv
    build
fi
python=python3
if ! python3 -c 'import matplotlib' 2>/dev/null; then
    install_python matplotlib
    python=$VENV/bin/python
fi
"$python" -m studies.scaling "$@"
