//! Starts the program on a case, in a scratch folder.

use crate::results::Results;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::rc::Rc;
use std::time::{Duration, Instant};
use std::{fs, thread};
use tempfile::TempDir;

/// Every way of advancing the flow in time.
pub const INTEGRATORS: [&str; 4] = [
    "method.integrator=bdf method.coupling=split",
    "method.integrator=bdf method.coupling=coupled method.order=4",
    "method.integrator=space-time method.time_degree=2",
    "method.scheme=published method.time_degree=1",
];

pub fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The program, under `mpirun` unless there is one rank.
pub fn stagflow(ranks: usize) -> Command {
    let program = env!("CARGO_BIN_EXE_stagflow");
    if ranks == 1 {
        return Command::new(program);
    }
    let mut command = Command::new("mpirun");
    command.args(["--bind-to", "none", "-n", &ranks.to_string(), program]).envs([
        ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
        ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
        ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
        ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
        ("OMPI_MCA_pml", "ob1"),
        ("OMPI_MCA_btl", "self,vader"),
        ("OMPI_MCA_oob_tcp_if_include", "lo"),
        ("OMPI_MCA_mpi_yield_when_idle", "1"),
        ("OMPI_MCA_odls_base_sigkill_timeout", "0"),
    ]);
    command
}

/// With at most so much address space, as under `ulimit -v`.
pub fn limited(mut command: Command, bytes: u64) -> Command {
    let limit = libc::rlimit { rlim_cur: bytes, rlim_max: bytes };
    // SAFETY: setrlimit is safe to call between fork and exec.
    unsafe {
        command.pre_exec(move || {
            libc::setrlimit(libc::RLIMIT_AS, &limit);
            Ok(())
        })
    };
    command
}

pub struct Exit {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Exit {
    /// Asserts the status, and one error message that has all the words.
    #[track_caller]
    pub fn assert_error(&self, code: i32, words: &[&str]) {
        assert_eq!(self.code, Some(code), "{}{}", self.stdout, self.stderr);
        assert_eq!(self.stderr.matches("error: ").count(), 1, "{}", self.stderr);
        words.iter().for_each(|word| assert!(self.stderr.contains(word), "no `{word}` in: {}", self.stderr));
    }

    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }
}

/// A process whose output goes to files, so that it never blocks on a pipe.
pub struct Running {
    child: Child,
    logs: TempDir,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let logs = TempDir::new().unwrap();
        let log = |name: &str| fs::File::create(logs.path().join(name)).unwrap();
        // Copies of mpirun side by side race to make and remove their shared temporary folder.
        if command.get_program() == "mpirun" {
            command.env("TMPDIR", logs.path());
        }
        let child = command.stdin(Stdio::null()).stdout(log("out")).stderr(log("err")).spawn().unwrap();
        Self { child, logs }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Its standard output so far.
    pub fn printed(&self) -> String {
        fs::read_to_string(self.logs.path().join("out")).unwrap()
    }

    pub fn wait(mut self) -> Exit {
        wait_until(|| self.child.try_wait().unwrap().is_some());
        let log = |name: &str| fs::read_to_string(self.logs.path().join(name)).unwrap();
        Exit { code: self.child.wait().unwrap().code(), stdout: log("out"), stderr: log("err") }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The deadline only turns a hang into a failure.
#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(120), "the program hangs");
        thread::sleep(Duration::from_millis(2));
    }
}

pub fn execute(command: &mut Command) -> Exit {
    Running::start(command).wait()
}

/// Jobs derived from one another share their result folder, until [`Job::elsewhere`].
#[derive(Clone)]
pub struct Job {
    scratch: Vec<Rc<TempDir>>,
    case: PathBuf,
    arguments: Vec<String>,
    ranks: usize,
}

impl Job {
    pub fn shipped(name: &str) -> Self {
        let case = in_project(&format!("cases/{name}.toml"));
        Self { scratch: Vec::new(), case, arguments: Vec::new(), ranks: 1 }.elsewhere()
    }

    pub fn from_text(text: &str) -> Self {
        let job = Self::shipped("");
        Self { case: job.write("case.toml", text), ..job }
    }

    pub fn elsewhere(&self) -> Self {
        let mut job = self.clone();
        job.scratch.push(Rc::new(TempDir::new().unwrap()));
        job
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.output().with_file_name(name);
        fs::write(&path, contents).unwrap();
        path
    }

    pub fn output(&self) -> PathBuf {
        self.scratch.last().unwrap().path().join("results")
    }

    /// Overrides, separated by spaces.
    pub fn set(&self, overrides: &str) -> Self {
        self.with(&overrides.split_whitespace().flat_map(|one| ["--set", one]).collect::<Vec<_>>())
    }

    pub fn set_path(&self, key: &str, path: &Path) -> Self {
        self.with(&["--set", &format!("{key}={}", path.display())])
    }

    pub fn with(&self, arguments: &[&str]) -> Self {
        let mut job = self.clone();
        job.arguments.extend(arguments.iter().map(ToString::to_string));
        job
    }

    pub fn ranks(&self, ranks: usize) -> Self {
        Self { ranks, ..self.clone() }
    }

    pub fn command(&self, verb: &str) -> Command {
        let mut command = stagflow(self.ranks);
        command.arg(verb).arg(&self.case).current_dir(self.output().parent().unwrap());
        if verb == "run" {
            command.arg("--output").arg(self.output());
        }
        command.args(&self.arguments);
        command
    }

    pub fn attempt(&self) -> Exit {
        execute(&mut self.command("run"))
    }

    pub fn results(&self) -> Results {
        Results { folder: self.output(), _scratch: self.scratch.clone() }
    }

    /// Runs to the end in a folder of its own.
    #[track_caller]
    pub fn run(&self) -> Results {
        let job = self.elsewhere();
        job.attempt().success();
        job.results()
    }

    /// Goes on from the folder's checkpoint up to a step, and stops there.
    #[track_caller]
    pub fn stop_at(&self, step: u64) {
        let exit = self.with(&["--restart", "--max-steps", &step.to_string()]).attempt();
        assert_eq!(exit.code, Some(75), "{}", exit.stderr);
    }

    #[track_caller]
    pub fn resume(&self) -> Results {
        self.with(&["--restart"]).attempt().success();
        self.results()
    }
}
