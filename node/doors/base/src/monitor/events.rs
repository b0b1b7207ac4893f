//! The last lines of this node's log that are worth an admin's look.

use std::collections::VecDeque;
use std::fmt::{Debug, Write};
use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::Mutex;
use ringbox_proto::api::monitor::{EventLevel, NodeEvent};
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber, span};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;
use tracing_subscriber::registry::LookupSpan;

const KEPT: usize = 200;
const MESSAGE_CHARS: usize = 500;
const CORRELATION_ID: &str = "correlation_id";

/// A layer of the logger, and a handle on what it has kept.
#[derive(Clone, Default)]
pub struct Events(Arc<Mutex<Kept>>);

#[derive(Default)]
struct Kept {
    /// Newest first.
    events: VecDeque<NodeEvent>,
    warnings: u64,
    errors: u64,
}

impl Events {
    pub(super) fn recent(&self, node: &str) -> Vec<NodeEvent> {
        let named = |event: &NodeEvent| NodeEvent { node: node.to_owned(), ..event.clone() };
        self.0.lock().events.iter().map(named).collect()
    }

    /// The warnings and the errors since the node started.
    pub(super) fn totals(&self) -> (u64, u64) {
        let kept = self.0.lock();
        (kept.warnings, kept.errors)
    }

    fn keep(&self, level: EventLevel, message: String, correlation_id: Option<String>) {
        let mut kept = self.0.lock();
        kept.warnings += u64::from(level == EventLevel::Warning);
        kept.errors += u64::from(level == EventLevel::Error);
        let repeated = kept.events.pop_front_if(|last| last.message == message);
        let repeats = repeated.map_or(1, |last| last.repeats + 1);
        let (time, node) = (Timestamp::now(), String::new());
        kept.events.truncate(KEPT - 1);
        kept.events.push_front(NodeEvent { time, node, level, message, repeats, correlation_id });
    }
}

/// Kept with a request's span.
struct SpanId(String);

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Events {
    fn on_new_span(&self, values: &span::Attributes<'_>, id: &span::Id, logger: Context<'_, S>) {
        let mut line = Line::default();
        values.record(&mut line);
        if let Some((span, correlation_id)) = logger.span(id).zip(line.correlation_id) {
            span.extensions_mut().insert(SpanId(correlation_id));
        }
    }

    fn on_event(&self, event: &Event<'_>, logger: Context<'_, S>) {
        let about = event.metadata();
        // A line for each lookup or delivery would soon push out all the rest.
        let is_routine = about.fields().field(CORRELATION_ID).is_some()
            || about.target().starts_with("ringbox_node_smtp::send");
        let level = match *about.level() {
            Level::ERROR => EventLevel::Error,
            Level::WARN => EventLevel::Warning,
            Level::INFO if !is_routine => EventLevel::Info,
            _ => return,
        };
        let mut line = Line::default();
        event.record(&mut line);
        let correlation_id = line.correlation_id.or_else(|| {
            let mut spans = logger.event_scope(event)?;
            spans.find_map(|span| span.extensions().get::<SpanId>().map(|id| id.0.clone()))
        });
        let message = line.message.chars().chain(line.fields.chars()).take(MESSAGE_CHARS);
        self.keep(level, message.collect(), correlation_id);
    }
}

#[derive(Default)]
struct Line {
    message: String,
    fields: String,
    correlation_id: Option<String>,
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        match field.name() {
            "message" => self.message = format!("{value:?}"),
            CORRELATION_ID => self.correlation_id = Some(format!("{value:?}")),
            name => {
                let _ = write!(self.fields, " {name}={value:?}");
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use tracing_subscriber::layer::SubscriberExt;

    use super::*;

    #[test]
    fn only_the_newest_events_are_kept_and_repeats_are_counted() {
        let events = Events::default();
        tracing::subscriber::with_default(
            tracing_subscriber::registry().with(events.clone()),
            || {
                (0..2 * KEPT).for_each(|number| tracing::info!(number, "filler"));
                let _request = tracing::info_span!("request", correlation_id = "an id").entered();
                (0..3).for_each(|_| tracing::warn!(disk = "sda", "full"));
                tracing::info!(correlation_id = "an id", "lookup");
            },
        );
        let recent = events.recent("a");
        assert_eq!((recent.len(), events.totals()), (KEPT, (3, 0)));
        assert_eq!((&*recent[0].message, recent[0].repeats), ("full disk=sda", 3));
        assert_eq!(recent[0].correlation_id.as_deref(), Some("an id"));
    }
}
