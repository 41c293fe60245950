//! Launchers, file systems and libraries that differ from ours.

#[path = "../../build/libraries.rs"]
mod libraries;

use crate::job::{Exit, Job, execute, in_project};
use crate::restart::channel;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;
use tempfile::TempDir;

/// A library to preload, made in the job's folder.
pub fn compile_mock(job: &Job, source: &str) -> PathBuf {
    let headers =
        ["dlfcn", "errno", "pthread", "signal", "string", "unistd"].map(|name| format!("#include <{name}.h>\n"));
    let source = job.write("mock.c", headers.concat() + source);
    let library = source.with_extension("so");
    execute(Command::new("cc").args(["-D_GNU_SOURCE", "-shared", "-fPIC", "-pthread", "-o"]).args([&library, &source]))
        .success();
    library
}

/// Runs the job with some C functions in place of its libraries' own.
pub fn with_mock(job: &Job, source: &str) -> Command {
    let mut command = job.command("run");
    command.env("LD_PRELOAD", compile_mock(job, source));
    command
}

fn without_locks(job: &Job, errno: i32) -> Command {
    let mut command = with_mock(job, &format!("int flock(int file, int how) {{ errno = {errno}; return -1; }}"));
    command.env_remove("HDF5_USE_FILE_LOCKING");
    command
}

#[test]
fn a_file_system_without_locks_takes_and_returns_checkpoints() {
    for (ranks, errno) in [(1, 37), (2, 524)] {
        let job = channel().ranks(ranks).with(&["--restart"]);
        let first = execute(&mut without_locks(&job.with(&["--max-steps", "3"]), errno));
        assert_eq!(first.code, Some(75), "{}", first.stderr);
        assert!(execute(&mut without_locks(&job, errno)).success().contains("at step 3,"));
    }
}

/// ROMIO is the MPI-IO of MPICH and its kin, and Open MPI has a copy.
#[test]
fn several_ranks_need_no_locks_on_ranges_of_a_file_either() {
    let mock = r#"
        #include <linux/fcntl.h>
        #include <stdio.h>
        int fcntl(int file, int command, void *argument) {
            char link[40], path[4096] = "";
            sprintf(link, "/proc/self/fd/%d", file);
            readlink(link, path, sizeof path - 1);
            if ((command == F_SETLK || command == F_SETLKW) && strstr(path, "/results/")) return errno = ENOLCK, -1;
            int (*real)(int, int, void *) = dlsym(RTLD_NEXT, "fcntl");
            return real(file, command, argument);
        }"#;
    let job = channel().set("time.end=0.2").ranks(3);
    execute(with_mock(&job, mock).env("OMPI_MCA_io", "^ompio")).success();
    job.results().assert_same_flow(&job.ranks(1).run(), "without locks");
}

#[test]
fn a_file_system_that_cannot_reserve_or_sync_is_not_called_full() {
    for (ranks, errno) in [(1, libc::EINVAL), (1, libc::ENOSYS), (1, libc::EOPNOTSUPP), (2, 524)] {
        let refuse = |call| format!("int {call}(int file) {{ errno = {errno}; return -1; }}\n");
        let mock = ["fsync", "fdatasync"].map(refuse).concat() + &["fallocate", "fallocate64"].map(refuse).concat();
        let job = channel().set("time.end=0.2").ranks(ranks);
        execute(&mut with_mock(&job, &mock)).success();
        assert!(job.ranks(1).with(&["--restart"]).attempt().success().contains("resuming from"));
    }
}

/// As under `srun --mpi=none` or `srun --pty`, where there is no PMI.
#[test]
fn a_lone_rank_runs_inside_a_slurm_step() {
    let step = [("SLURM_NODELIST", "node"), ("SLURM_JOBID", "40"), ("SLURM_STEP_ID", "0"), ("SLURM_STEPID", "0")];
    for tasks in [None, Some(("SLURM_STEP_NUM_TASKS", "1"))] {
        execute(Job::shipped("couette").command("run").envs(step).envs(tasks)).success();
    }
}

#[test]
fn a_checkpoint_that_cannot_be_opened_is_neither_called_damaged_nor_passed_over() {
    let job = channel();
    job.stop_at(3);
    job.stop_at(6);
    let restart = job.ranks(2).with(&["--restart"]);
    let locked = execute(without_locks(&restart, 37).env("HDF5_USE_FILE_LOCKING", "TRUE"));
    locked.assert_error(1, &["cannot open the checkpoint", "0000000006.h5", "HDF5_USE_FILE_LOCKING=FALSE"]);

    let newest = job.results().checkpoints().pop().unwrap();
    fs::remove_file(&newest).unwrap();
    std::os::unix::fs::symlink("unmounted/0000000006.h5", &newest).unwrap();
    let missing = restart.attempt();
    missing.assert_error(1, &["cannot open the checkpoint", "0000000006.h5", "No such file"]);
    for exit in [locked, missing] {
        assert!(!exit.stderr.contains("damaged") && !exit.stderr.contains("--overwrite"), "{}", exit.stderr);
    }
}

#[test]
fn processes_that_mpi_did_not_join_are_refused_by_the_first() {
    let job = Job::shipped("couette");
    for variable in ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"] {
        execute(job.command("run").env(variable, "4")).assert_error(2, &["4 processes", "SLURM_MPI_TYPE", variable]);
    }
    let second = execute(job.command("run").envs([("PMI_SIZE", "4"), ("PMI_RANK", "1")]));
    assert_eq!((second.code, second.stderr.as_str()), (Some(2), ""));
    assert!(!job.output().exists());
    // One rank under a launcher of its own, inside a larger step.
    execute(job.command("run").envs([("PMI_SIZE", "1"), ("SLURM_STEP_NUM_TASKS", "4")])).success();
}

#[test]
fn a_petsc_error_ends_all_ranks_with_one_message_wherever_it_occurs() {
    let job = channel().ranks(3);
    let with = |options: &[&str]| job.elsewhere().with(&["--"]).with(options).attempt();
    // Only the first rank opens these files.
    with(&["-pressure_ksp_monitor", "ascii:nodir/log.txt"]).assert_error(2, &["nodir/log.txt", "-pressure_*"]);
    with(&["-options_file", "absent.txt"]).assert_error(2, &["absent.txt"]);
    let everywhere = with(&["-pressure_ksp_rtol", "small"]);
    everywhere.assert_error(2, &["small", "-pressure_*"]);
    assert!(!everywhere.stderr.contains("on rank"), "{}", everywhere.stderr);

    let on_all_but_the_first = "
        int KSPSetFromOptions(void *solver) {
            int (*real)(void *) = dlsym(RTLD_NEXT, \"KSPSetFromOptions\");
            extern int PetscGlobalRank __attribute__((weak));
            return PetscGlobalRank > 0 ? 55 : real(solver);
        }";
    execute(&mut with_mock(&job, on_all_but_the_first)).assert_error(2, &["on rank", "Out of memory"]);
}

#[test]
fn an_option_for_a_coarse_level_in_3d_replaces_only_its_own_default() {
    let job = Job::shipped("ethier_steinman").set("mesh.box.tetrahedra=48 method.degree=1 time={end=1,step=1}");
    let job = job
        .set("fluid.viscosity=1e3 method.pressure_solver=multigrid method.coupling=split method.convection=explicit");
    for level in ["pressure", "viscous"] {
        let [view, own] = ["ksp_view", "pc_hypre_boomeramg_p_max"].map(|name| format!("-{level}_coarse_{name}"));
        let printed = job.elsewhere().with(&["--", &view, &own, "3"]).attempt().success();
        let shown = |label: &str| printed.split_once(label).unwrap().1.split_whitespace().next().unwrap();
        assert_eq!(["Coarsen type", "Interpolation type", "max elements per row"].map(shown), ["HMIS", "ext+i", "3"]);
    }
}

/// The mock treats the signal as METIS does, and has a thread from the start as OpenBLAS does.
#[test]
fn sigterm_inside_metis_and_again_later_still_gives_a_checkpoint() {
    let mock = r#"
        static void *idle(void *unused) { for (;;) pause(); }
        __attribute__((constructor)) static void start(void) { pthread_t t; pthread_create(&t, 0, idle, 0); }
        static void taken_for_an_error(int signal) { _exit(99); }
        int METIS_NodeND(void *a, void *b, void *c, void *d, void *e, void *f, void *g) {
            int (*real)(void *, void *, void *, void *, void *, void *, void *) = dlsym(RTLD_NEXT, "METIS_NodeND");
            sighandler_t before = sysv_signal(SIGTERM, taken_for_an_error);
            kill(getpid(), SIGTERM);
            usleep(100000);
            sysv_signal(SIGTERM, before);
            return real(a, b, c, d, e, f, g);
        }
        int fsync(int file) { return kill(getpid(), SIGTERM); }"#;
    for ranks in [1, 2] {
        let job = channel().ranks(ranks);
        let exit = execute(&mut with_mock(&job, mock));
        assert_eq!(exit.code, Some(75), "{}", exit.stderr);
        assert_eq!(job.results().checkpoints().len(), 1);
    }
}

#[test]
fn a_metis_of_another_integer_width_is_refused() {
    let other = if metis_sys::idx_t::BITS == 32 { 64 } else { 32 };
    let bytes = metis_sys::METIS_NOPTIONS * other / 8;
    let mock = format!("int METIS_SetDefaultOptions(void *options) {{ memset(options, -1, {bytes}); return 1; }}");
    execute(&mut with_mock(&channel().ranks(2), &mock)).assert_error(1, &[&format!("has {other}-bit"), "metis.h"]);
}

/// A file in place of Open MPI's shared folder stands in for another run that removes it at the wrong moment.
#[test]
fn a_lone_rank_shares_no_temporary_folder_and_leaves_none() {
    let temporary = TempDir::new().unwrap();
    let [host, user] =
        [["uname", "-n"], ["id", "-u"]].map(|[name, flag]| execute(Command::new(name).arg(flag)).success());
    let shared = format!("ompi.{}.{}", host.trim().split('.').next().unwrap(), user.trim());
    fs::write(temporary.path().join(shared), "").unwrap();
    execute(Job::shipped("couette").command("run").env("TMPDIR", temporary.path())).success();
    assert_eq!(fs::read_dir(&temporary).unwrap().count(), 1);
}

#[test]
fn a_mesh_too_large_for_a_ulimit_names_it() {
    let job = Job::shipped("cavity").set("mesh.refine=8").ranks(2).command("check");
    let mut limited = Command::new("bash");
    limited.args(["-c", "ulimit -d 1000000 && exec \"$@\"", "bash"]).arg(job.get_program()).args(job.get_args());
    limited.envs(job.get_envs().filter_map(|(name, value)| Some((name, value?))));
    let temporary = TempDir::new().unwrap();
    execute(limited.env("TMPDIR", temporary.path())).assert_error(2, &["mesh.refine = 8", "1.0 GB of ulimit -d"]);
}

/// `slurm/job.sh` with commands that only print their arguments; `srun` then exits with `status`.
fn job_script(status: u8, variables: &[(&str, &str)]) -> Exit {
    let folder = TempDir::new().unwrap();
    for (name, status) in [("srun", status), ("scontrol", 0)] {
        let path = folder.path().join(name);
        fs::write(&path, format!("#!/bin/sh\necho {name} \"$@\"\nexit {status}\n")).unwrap();
        fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
    }
    let mut command = Command::new("/bin/bash");
    command.arg(in_project("slurm/job.sh")).env_clear().env("PATH", folder.path()).env("SLURM_JOB_ID", "40");
    execute(command.envs(variables.iter().copied()))
}

#[test]
fn the_job_script_takes_the_sites_launcher_and_requeues_only_itself() {
    let plain = job_script(75, &[]).success();
    assert!(plain.contains("srun --mpi=pmix ") && plain.ends_with("scontrol requeue 40\n"), "{plain}");
    let array = [("SLURM_MPI_TYPE", "pmi2"), ("SLURM_ARRAY_JOB_ID", "40"), ("SLURM_ARRAY_TASK_ID", "7")];
    let task = job_script(75, &array).success();
    assert!(task.contains("srun --mpi=pmi2 ") && task.ends_with("scontrol requeue 40_7\n"), "{task}");
    let refused = job_script(2, &[]);
    assert!(refused.code == Some(2) && !refused.stdout.contains("requeue"));
}

#[test]
fn the_build_takes_only_real_double_precision() {
    let usual = "#define PETSC_HAVE_C99_COMPLEX 1\n#define PETSC_USE_REAL_DOUBLE 1\n";
    assert_eq!(libraries::check_scalars(usual), Ok(()));
    let fault = |text: &str| libraries::check_scalars(text).unwrap_err();
    assert!(fault(&format!("{usual}#define PETSC_USE_COMPLEX 1\n")).contains("has complex scalars"));
    assert!(fault("#define PETSC_USE_REAL_SINGLE 1\n").contains("not in double precision"));
}

#[test]
fn the_run_path_has_each_modules_folder_once_and_none_of_the_systems() {
    let flagged =
        libraries::folders_in_flags("-L\x1f/opt/my metis/lib\x1f-Copt-level=3\x1f-Lnative=/opt/x/lib\x1f-Lhere");
    let found = ["/usr/lib/x86_64-linux-gnu", "/opt/petsc/lib", "/usr/lib64/", "/usr/lib64/openmpi/lib", "/opt/x/lib"];
    let expected = ["/opt/my metis/lib", "/opt/x/lib", "/opt/petsc/lib", "/usr/lib64/openmpi/lib"];
    assert_eq!(libraries::run_path(flagged.into_iter().chain(found.map(PathBuf::from))), expected.map(PathBuf::from));
}
