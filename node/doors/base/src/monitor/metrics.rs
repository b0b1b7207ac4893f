//! The node's figures in Prometheus' text format, and the token that lets a scraper read them.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

use ringbox_proto::api::status::{NodeState, NodeStatus, RingReport, RingStatus};
use ringbox_store::{Ctx, Store};

use super::state_name;
use super::traffic::{DURATIONS, MailEvent, Traffic};
use crate::App;
use crate::sockets::Sockets;

const STATES: [NodeState; 4] =
    [NodeState::Running, NodeState::Suspended, NodeState::Recovering, NodeState::Crashed];

/// Opens `/metrics` and nothing else. It is checked with no help from the ring, so it works when
/// the metrics matter most.
pub struct MetricsToken(blake3::Hash);

impl MetricsToken {
    pub const VARIABLE: &str = "RINGBOX_METRICS_TOKEN";
    const MIN_CHARS: usize = 16;

    pub fn new(text: String) -> anyhow::Result<Self> {
        let (name, least) = (Self::VARIABLE, Self::MIN_CHARS);
        let is_fit = text.len() >= least && text.bytes().all(|byte| byte.is_ascii_graphic());
        anyhow::ensure!(is_fit, "{name} must be {least} or more ASCII characters, with no space");
        Ok(Self(blake3::hash(text.as_bytes())))
    }

    /// Hashes compare in constant time.
    pub fn is(&self, token: &str) -> bool {
        blake3::hash(token.as_bytes()) == self.0
    }
}

pub async fn metrics_page(app: &App, ctx: &Ctx) -> String {
    let mut page = Page::default();
    page.family("build_info", "gauge", "The version that this node runs");
    page.sample("", &[("version", env!("CARGO_PKG_VERSION"))], 1);
    page.gauge("ready", "Whether /readyz answers 200", app.readiness().is_ok().into());
    let (warnings, errors) = app.monitor.events.totals();
    page.family("log_events_total", "counter", "Warnings and errors logged");
    page.sample("", &[("level", "warning")], warnings);
    page.sample("", &[("level", "error")], errors);
    page.family("log_lines_dropped_total", "counter", "Log lines that were not read in time");
    page.sample("", &[], app.monitor.log.dropped());
    page.ports(&app.sockets);
    page.traffic(&app.monitor.traffic);
    page.mail(&app.monitor.traffic);
    page.peers(&app.store);
    // A node that is not yet a member has no figures of a ring, and gives none.
    if let Ok(report) = app.store.status(ctx).await {
        page.problems(&report);
        let status = report.status;
        page.ring(&status);
        if let Some(node) = status.nodes.iter().find(|node| node.name == app.config.node.name) {
            page.node(node);
        }
    }
    page.text
}

#[derive(Default)]
struct Page {
    text: String,
    /// The family that samples now belong to.
    name: &'static str,
}

impl Page {
    fn family(&mut self, name: &'static str, kind: &str, help: &str) {
        self.name = name;
        let _ = writeln!(self.text, "# HELP ringbox_{name} {help}.\n# TYPE ringbox_{name} {kind}");
    }

    fn sample(&mut self, suffix: &str, labels: &[(&str, &str)], value: impl Display) {
        let label = |(name, text): &(&str, &str)| {
            let text = text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
            format!("{name}=\"{text}\"")
        };
        let labels = labels.iter().map(label).collect::<Vec<_>>().join(",");
        let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
        let _ = writeln!(self.text, "ringbox_{}{suffix}{labels} {value}", self.name);
    }

    fn gauge(&mut self, name: &'static str, help: &str, value: u64) {
        self.family(name, "gauge", help);
        self.sample("", &[], value);
    }

    fn ports(&mut self, sockets: &Sockets) {
        let shares = sockets.shares();
        self.family("connections", "gauge", "Open connections");
        for share in &shares {
            self.sample("", &[("port", share.port)], share.open());
        }
        self.family("connections_refused_total", "counter", "Connections that found no room");
        for share in &shares {
            self.sample("", &[("port", share.port)], share.refused());
        }
    }

    fn traffic(&mut self, traffic: &Traffic) {
        let (totals, doors) = (traffic.totals(), traffic.doors());
        self.family("http_bytes_total", "counter", "Bytes on the HTTP port");
        self.sample("", &[("direction", "in")], totals.bytes_in);
        self.sample("", &[("direction", "out")], totals.bytes_out);
        self.family("http_requests_total", "counter", "HTTP requests answered");
        for (door, requests) in &doors {
            for (status, count) in &requests.by_status {
                self.sample(
                    "",
                    &[("door", door.name()), ("status", status.to_string().as_str())],
                    count,
                );
            }
        }
        self.family("http_request_duration_seconds", "histogram", "The time until a reply begins");
        for (door, requests) in &doors {
            let (door, all) = (("door", door.name()), requests.by_status.values().sum::<u64>());
            for (bound, count) in DURATIONS.iter().zip(requests.within) {
                self.sample("_bucket", &[door, ("le", bound.to_string().as_str())], count);
            }
            self.sample("_bucket", &[door, ("le", "+Inf")], all);
            self.sample("_sum", &[door], requests.total_time.as_secs_f64());
            self.sample("_count", &[door], all);
        }
    }

    fn mail(&mut self, traffic: &Traffic) {
        for (event, count) in traffic.mail() {
            let code;
            let (name, help, labels) = match event {
                MailEvent::SmtpReply { port, code: number } => {
                    code = number.to_string();
                    (
                        "smtp_replies_total",
                        "Replies on the SMTP ports",
                        vec![("port", port), ("code", &code)],
                    )
                }
                MailEvent::SmtpMessage { port } => {
                    ("smtp_messages_total", "Messages taken by SMTP", vec![("port", port)])
                }
                MailEvent::Delivery { outcome } => (
                    "smtp_deliveries_total",
                    "Attempts at one recipient of a queued message",
                    vec![("outcome", outcome)],
                ),
                MailEvent::ImapCommand { command, status } => (
                    "imap_commands_total",
                    "IMAP commands answered",
                    vec![("command", command), ("status", status)],
                ),
            };
            if self.name != name {
                self.family(name, "counter", help);
            }
            self.sample("", &labels, count);
        }
    }

    fn peers(&mut self, store: &Store) {
        let traffic = store.peer_traffic();
        let kinds = [("heartbeat", &traffic.heartbeats), ("request", &traffic.requests)];
        self.family("peer_messages_total", "counter", "Calls made to peers, and their replies");
        for (kind, counter) in kinds {
            self.sample("", &[("kind", kind)], counter.messages());
        }
        self.family("peer_bytes_total", "counter", "The size of those messages");
        for (kind, counter) in kinds {
            self.sample("", &[("kind", kind)], counter.bytes());
        }
        self.gauge("ring_terms", "The sum of the coordinators' Raft terms", store.terms());
    }

    fn problems(&mut self, report: &RingReport) {
        let level = report.feature_level.into();
        self.gauge("ring_feature_level", "What the ring may store and send", level);
        self.gauge("ring_problems", "Problems of any kind", report.problems.len() as u64);
        // A node may have several of one kind, and a series must be given only once.
        let mut counts = BTreeMap::<_, u64>::new();
        for problem in &report.problems {
            let node = problem.node.as_deref().unwrap_or_default();
            *counts.entry((problem.code.as_str(), node)).or_default() += 1;
        }
        self.family("ring_problem", "gauge", "Problems of one kind, on a node or the whole ring");
        for ((code, node), count) in counts {
            self.sample("", &[("code", code), ("node", node)], count);
        }
    }

    fn ring(&mut self, ring: &RingStatus) {
        self.gauge("ring_settled", "Whether everything has all its copies", ring.settled.into());
        self.gauge(
            "ring_can_stop",
            "Nodes that may stop with all still writable",
            ring.can_stop.into(),
        );
        self.gauge(
            "ring_can_lose",
            "Disks that may be lost with no data lost",
            ring.can_lose.into(),
        );
        self.gauge(
            "ring_under_replicated",
            "Partitions and chunks that lack a copy",
            ring.under_replicated,
        );
        self.gauge("ring_owed_bytes", "Bytes of chunk copies still to be made", ring.owed_bytes);
        let unwritable = ring.partitions_without_quorum.into();
        self.gauge("ring_partitions_without_quorum", "Partitions that take no writes", unwritable);
        self.family("ring_node_state", "gauge", "Whether a member is in this state");
        for node in &ring.nodes {
            for state in STATES {
                let labels = [("node", &*node.name), ("state", state_name(state))];
                self.sample("", &labels, u8::from(node.state == state));
            }
        }
    }

    fn node(&mut self, node: &NodeStatus) {
        for (name, help, value) in [
            ("uptime_seconds", "The time since this node started", node.uptime_seconds),
            ("requests_in_flight", "Requests being served", node.load.into()),
            ("disk_size_bytes", "The size of the data folder's disk", node.disk_total_bytes),
            ("disk_free_bytes", "The room left on it", node.disk_free_bytes),
            ("chunks", "Chunks held here", node.chunks),
            ("chunk_bytes", "Their size", node.chunk_bytes),
            ("damaged_chunks", "Chunks found rotten and not yet replaced", node.damaged_chunks),
            ("partitions_held", "Partitions held here", node.partitions_held.into()),
            (
                "partitions_coordinated",
                "Those coordinated here",
                node.partitions_coordinated.into(),
            ),
        ] {
            self.gauge(name, help, value);
        }
        self.family("job_failures", "gauge", "A background job's failures since its last success");
        for job in &node.jobs {
            self.sample("", &[("name", job.name.as_str())], job.failures);
        }
    }
}
