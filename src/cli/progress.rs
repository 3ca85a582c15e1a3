//! Progress of long work, on standard error.

use std::io::IsTerminal;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

/// Work that is done sooner shows nothing.
const QUIET_START: Duration = Duration::from_secs(1);

/// Between lines, where standard error is a file or a pipe.
const LINE_INTERVAL: Duration = Duration::from_secs(10);

/// Runs `work` while showing what `describe` says: on one line of a terminal, or as a line now
/// and then.
pub(super) fn with_progress<T>(
    describe: impl Fn() -> String + Sync,
    work: impl FnOnce() -> T,
) -> T {
    let (done, waiting) = channel::<()>();
    let describe = &describe;
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let (started, is_terminal) = (Instant::now(), std::io::stderr().is_terminal());
            let line = ProgressBar::new_spinner().with_style(ProgressStyle::default_spinner());
            let (mut pause, interval) = if is_terminal {
                (QUIET_START, Duration::from_millis(100))
            } else {
                (LINE_INTERVAL, LINE_INTERVAL)
            };
            while waiting.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                let text = format!("{} s: {}", started.elapsed().as_secs(), describe());
                if is_terminal {
                    line.set_message(text)
                } else {
                    eprintln!("{text}")
                }
                line.tick();
                pause = interval;
            }
            line.finish_and_clear();
        });
        // Moved here, so that a panic in `work` also ends the other thread.
        let _done = done;
        work()
    })
}

/// A bar for a share from zero to one.
pub(super) fn bar(share: f64) -> String {
    let full = (share.clamp(0.0, 1.0) * 30.0) as usize;
    format!("[{}{}] {:.0}%", "#".repeat(full), "-".repeat(30 - full), share * 100.0)
}
