//! What the first rank prints: a progress bar on a terminal, plain lines in a log.

use super::pace::Pace;
use crate::parallel::World;
use std::fmt::Display;
use std::io::{IsTerminal, Write, stderr, stdout};
use std::time::Instant;

pub struct Console {
    prints: bool,
    quiet: bool,
    terminal: bool,
    bar_showing: bool,
    /// When progress was first reported.
    origin: Option<Instant>,
    pace: Pace,
    /// Of a log: the seconds between its lines, unless those are to grow; and when the last came.
    interval: Option<f64>,
    last_line: f64,
    pub warnings: Vec<String>,
    /// While a round runs that may not be the last: the warnings that came before it, and when it began.
    round: Option<(usize, Instant)>,
}

/// mpirun gives its ranks a pipe or a terminal of its own, so ask where its output goes.
fn is_watched() -> bool {
    let launcher = format!("/proc/{}/fd/2", std::os::unix::process::parent_id());
    if std::env::var_os("OMPI_COMM_WORLD_SIZE").is_none() {
        return stderr().is_terminal();
    }
    std::fs::read_link(launcher)
        .is_ok_and(|target| target.starts_with("/dev/pts") || target.to_string_lossy().starts_with("/dev/tty"))
}

impl Console {
    pub fn new(world: World, quiet: bool) -> Self {
        Self {
            prints: world.is_root(),
            quiet,
            terminal: is_watched(),
            bar_showing: false,
            origin: None,
            pace: Pace::default(),
            interval: None,
            last_line: 0.0,
            warnings: Vec::new(),
            round: None,
        }
    }

    /// Given an interval, progress comes as lines even on a terminal.
    pub fn with_lines_every(self, interval: Option<f64>) -> Self {
        Self { interval, terminal: self.terminal && interval.is_none(), ..self }
    }

    /// Failed writes are ignored throughout: a closed pipe is no reason to lose a run.
    pub fn say(&mut self, line: impl Display) {
        if self.prints && !self.quiet {
            self.clear_bar();
            let _ = writeln!(stdout(), "{line}");
        }
    }

    /// Also keeps it for the summary.
    pub fn warn(&mut self, warning: String) {
        if self.prints && self.round.is_none() {
            self.clear_bar();
            let _ = writeln!(stderr(), "warning: {warning}");
        }
        self.warnings.push(warning);
    }

    /// A line that a short round does without.
    pub fn detail(&mut self, line: impl Display) {
        const SHORT: f64 = 5.0;
        if self.round.is_none_or(|(_, start)| start.elapsed().as_secs_f64() > SHORT) {
            self.say(line);
        }
    }

    /// Holds warnings back from now on, and drops those of the round before.
    pub fn begin_round(&mut self) {
        self.warnings.truncate(self.round.map_or(usize::MAX, |(earlier, _)| earlier));
        (self.round, self.origin, self.pace, self.last_line) =
            (Some((self.warnings.len(), Instant::now())), None, Pace::default(), 0.0);
    }

    /// Gives those of the last round.
    pub fn end_rounds(&mut self) {
        let held = self.round.take().map_or(Vec::new(), |(earlier, _)| self.warnings.split_off(earlier));
        held.into_iter().for_each(|warning| self.warn(warning));
    }

    pub fn clear_bar(&mut self) {
        if std::mem::take(&mut self.bar_showing) {
            let _ = write!(stderr(), "\r\x1b[K");
        }
    }

    /// `done` runs from 0 to 1. Lines in a log come ever less often, down to one a minute.
    pub fn progress(&mut self, done: f64, state: impl Display) {
        const WIDTH: usize = 24;
        let elapsed = self.origin.get_or_insert_with(Instant::now).elapsed().as_secs_f64();
        if !self.prints || self.quiet {
            return;
        }
        let (left, percent) = (TimeLeft(self.pace.seconds_left(elapsed, done)), 100.0 * done);
        if self.terminal {
            let filled = ((done * WIDTH as f64) as usize).min(WIDTH);
            let _ = write!(
                stderr(),
                "\r[{:=<filled$}{:empty$}] {percent:3.0}%  {state}{left}\x1b[K",
                "",
                "",
                empty = WIDTH - filled
            );
            self.bar_showing = true;
        } else if elapsed >= self.last_line + self.interval.unwrap_or((0.5 * self.last_line).clamp(2.0, 60.0)) {
            self.last_line = elapsed;
            self.say(format_args!("{percent:3.0}%  {state}{left}"));
        }
    }
}

/// In seconds; nothing is shown if they are not known.
struct TimeLeft(Option<f64>);

impl Display for TimeLeft {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Some(seconds) = self.0.map(|seconds| seconds.ceil() as u64) else { return Ok(()) };
        write!(formatter, "  {}:{:02}:{:02} left", seconds / 3600, seconds / 60 % 60, seconds % 60)
    }
}
