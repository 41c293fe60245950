#!/usr/bin/env bash
# Has ParaView open and render what two ranks wrote: a series in 2D, and a boundary and streamlines in 3D.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

install_libraries paraview python3-paraview xvfb xauth
build
results=$ROOT/results/paraview
mpirun -n 2 "$STAGFLOW" run "$ROOT/cases/taylor_green_moving.toml" --set output.every=0.25 --output "$results/vortex" --overwrite
mpirun -n 2 "$STAGFLOW" run "$ROOT/cases/pipe.toml" --output "$results/pipe" --overwrite
# ParaView connects several times, and aborts if the server is resetting in between.
xvfb-run -a -s "-screen 0 1280x1024x24 -noreset" pvbatch "$ROOT/tests/paraview_render.py" "$results"
