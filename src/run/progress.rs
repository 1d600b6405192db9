//! Shows how far a run is: one updating line on a terminal, and plain log lines elsewhere.

use std::fs;
use std::io::{IsTerminal, stderr};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::io::text::short;
use crate::methods;
use crate::store::COSTS;

/// Logged rounds can come by the thousand each second; their log lines should not.
const LINE_GAP: Duration = Duration::from_secs(2);
const REDRAWS_PER_SECOND: u8 = 5;

/// The line on the terminal, which a log message must first clear.
static LINE: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Runs `write` with the progress line out of the way.
pub(crate) fn above_the_line<T>(write: impl FnOnce() -> T) -> T {
    match LINE.lock().ok().and_then(|line| line.clone()) {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

pub(super) struct Progress {
    bar: ProgressBar,
    is_drawn: bool,
    /// With a tolerance the run usually ends before its last round.
    may_end_early: bool,
    last_line: Instant,
    /// The newest log line, if it has been held back.
    held: Option<String>,
    has_warned: bool,
}

impl Progress {
    pub fn new(first_round: u64, solver: &methods::Settings) -> Self {
        let (rounds, may_end_early) = (solver.rounds, solver.tolerance.is_some());
        // A library user who shows no log wants no progress line either.
        let is_drawn = tracing::enabled!(tracing::Level::INFO) && reaches_a_terminal();
        let target = match is_drawn {
            true => ProgressDrawTarget::term_like_with_hz(
                Box::new(console::Term::buffered_stderr()),
                REDRAWS_PER_SECOND,
            ),
            false => ProgressDrawTarget::hidden(),
        };
        let at_most = if may_end_early { "at most " } else { "" };
        let template =
            format!("{{bar:16}} round {{pos}}/{{len}}, {at_most}{{eta}} left  {{wide_msg}}");
        let style = ProgressStyle::with_template(&template)
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::with_draw_target(Some(rounds), target)
            .with_style(style)
            .with_position(first_round);
        bar.reset_eta();
        if is_drawn && let Ok(mut line) = LINE.lock() {
            *line = Some(bar.clone());
        }
        Self {
            bar,
            is_drawn,
            may_end_early,
            last_line: Instant::now(),
            held: None,
            has_warned: false,
        }
    }

    pub fn advance(&self, round: u64) {
        self.bar.set_position(round);
    }

    /// Shows one of the ranks' warnings, once: they tend to have the same one.
    pub fn warn(&mut self, warnings: Vec<Option<String>>) {
        if let Some(warning) = warnings.iter().flatten().find(|_| !self.has_warned) {
            tracing::warn!("{warning}");
            self.has_warned = true;
        }
    }

    pub fn show(&mut self, round: u64, cells: &[(&str, f64)]) {
        let known = cells
            .iter()
            .filter(|(name, value)| value.is_finite() && !COSTS.contains(name));
        let measures: Vec<String> = known
            .map(|(name, value)| format!("{name} {}", short(*value)))
            .collect();
        let mut line = format!("round {round}/{}", self.bar.length().unwrap_or(round));
        measures
            .iter()
            .for_each(|measure| line += &format!(", {measure}"));
        if self.is_drawn {
            self.bar.set_message(measures.join(", "));
        } else if self.last_line.elapsed() >= LINE_GAP {
            let at_most = if self.may_end_early { "at most " } else { "" };
            tracing::info!("{line}, {at_most}{:#} left", HumanDuration(self.bar.eta()));
            (self.last_line, self.held) = (Instant::now(), None);
            return;
        }
        self.held = Some(line);
    }

    pub fn finish(&self) {
        self.bar.finish_and_clear();
        if let Some(line) = &self.held {
            tracing::info!("{line}");
        }
    }
}

/// mpirun gives each rank a pipe, so the terminal is found by looking at mpirun's own stderr.
fn reaches_a_terminal() -> bool {
    if std::env::var("TERM").is_ok_and(|name| name == "dumb") {
        return false;
    }
    let is_launcher = |process: &u32| {
        let name = fs::read_to_string(format!("/proc/{process}/comm")).unwrap_or_default();
        ["mpirun", "mpiexec", "orterun", "prterun"]
            .iter()
            .any(|launcher| name.starts_with(launcher))
    };
    let stream_of =
        |process: &str| fs::read_link(format!("/proc/{process}/fd/2")).unwrap_or_default();
    let parent_of = |process: &u32| {
        let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
        status
            .lines()
            .find_map(|line| line.strip_prefix("PPid:"))?
            .trim()
            .parse()
            .ok()
    };
    let mut ancestors =
        std::iter::successors(Some(std::os::unix::process::parent_id()), parent_of).take(3);
    let is_forwarded = !stream_of("self").is_absolute();
    stderr().is_terminal()
        || is_forwarded
            && ancestors.find(is_launcher).is_some_and(|launcher| {
                let stream = stream_of(&launcher.to_string());
                ["/dev/pts/", "/dev/tty"]
                    .iter()
                    .any(|device| stream.to_string_lossy().starts_with(device))
            })
}
