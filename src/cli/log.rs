//! Log lines on standard error.

use std::fmt;
use std::io::{self, Write};

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::{FmtSpan, Writer};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, FormattedFields};
use tracing_subscriber::registry::LookupSpan;

use crate::io::text::printable;
use crate::run::progress;

/// `DPPSP_LOG=warn` hides the progress, and `debug` adds the time of each phase. A logger that
/// the host program has set stays.
pub(crate) fn install() {
    let level = std::env::var("DPPSP_LOG")
        .ok()
        .and_then(|name| name.parse().ok());
    let _ = tracing_subscriber::fmt()
        .with_max_level(level.unwrap_or(Level::INFO))
        .log_internal_errors(false)
        .with_ansi(false)
        .with_span_events(FmtSpan::CLOSE)
        .event_format(Plain)
        .with_writer(|| Stderr)
        .try_init();
}

struct Plain;

impl<S, N> FormatEvent<S, N> for Plain
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        writer.write_str(match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        })?;
        let scope = context.event_scope().filter(|_| event.metadata().is_span());
        for span in scope.into_iter().flat_map(|scope| scope.from_root()) {
            match span.extensions().get::<FormattedFields<N>>() {
                Some(fields) if !fields.is_empty() => write!(writer, "{} {fields}: ", span.name())?,
                _ => write!(writer, "{}: ", span.name())?,
            }
        }
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}

struct Stderr;

impl Write for Stderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let shown = printable(&String::from_utf8_lossy(line));
        progress::above_the_line(|| io::stderr().write_all(shown.as_bytes())).map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
