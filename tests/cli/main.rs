//! Tests of the program as users run it: case files in, result folders out, through real `mpirun`.

mod accuracy;
mod bodies;
mod boundaries;
mod everyday;
mod grid;
mod input;
mod job;
mod levels;
mod monitors;
mod motion;
mod portability;
mod pulses;
mod ranks;
mod restart;
mod results;
mod scalars;
mod solvers;
mod steady;
mod steps;
mod stopping;
mod surfaces;
mod tetrahedra;
mod verbs;
mod wall_steps;
mod walls;
mod waveforms;
