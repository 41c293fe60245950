#!/usr/bin/env bash
# Runs all the tests under MPICH, with conda-forge's PETSc and HDF5, in a build folder of its own.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

prefix=$TARGET/conda/mpich
conda_environment "$prefix" mpich 'petsc=*=real*' 'hdf5=*=mpi_mpich*' metis

# The tests start more ranks than there are cores. MPICH's never yield while they wait, and would take 25 times as long.
mkdir -p "$prefix/yielding"
cc -shared -fPIC -x c -o "$prefix/yielding/yield.so" - <<'END'
#define _GNU_SOURCE
#include <dlfcn.h>
#include <sched.h>
unsigned ucp_worker_progress(void *worker) {
    static unsigned (*real)(void *);
    if (!real) real = dlsym(RTLD_NEXT, "ucp_worker_progress");
    unsigned events = real(worker);
    if (!events) sched_yield();
    return events;
}
END
cat >"$prefix/yielding/mpirun" <<'END'
#!/bin/sh
LD_PRELOAD="$LD_PRELOAD ${0%/*}/yield.so" exec "${0%/*}/../bin/mpirun" "$@"
END
chmod +x "$prefix/yielding/mpirun"

export PATH=$prefix/yielding:$prefix/bin:$PATH
export PKG_CONFIG_PATH=$prefix/lib/pkgconfig HDF5_DIR=$prefix MPICC=$prefix/bin/mpicc MPICH_CC=cc
export CPATH=$prefix/include RUSTFLAGS="-L $prefix/lib" CARGO_TARGET_DIR=$TARGET/mpich STAGFLOW_VENV=$VENV
unset STAGFLOW
"$ROOT/scripts/test.sh"
