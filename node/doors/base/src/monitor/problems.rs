//! The problems that the doors and the services know of, for the ring's status.

use ringbox_proto::api::status::{Problem, code};
use ringbox_proto::limits::ports::CERTIFICATE_NOTICE;

use crate::certificate::day;
use crate::{App, Node};

/// Has this node's problems added whenever any node is asked for the status.
pub fn report_problems(app: &App) {
    let node = std::sync::Arc::downgrade(app);
    app.store
        .add_problem_source(move || node.upgrade().map(|it| problems(&it)).unwrap_or_default());
}

fn problems(node: &Node) -> Vec<Problem> {
    let (name, mut problems) = (&node.config.node.name, Vec::new());
    let mut add = |code, message: String| problems.push(Problem::new(code, Some(name), message));

    let now_s = node.store.date_ms() / 1000;
    let notice_s = CERTIFICATE_NOTICE.as_secs().cast_signed();
    if let Some(end_s) = node
        .tls
        .own_facts()
        .map(|it| it.until_s)
        .filter(|_| node.tls.has_files())
        .filter(|end_s| end_s - now_s < notice_s)
    {
        let verb = if end_s < now_s { "expired" } else { "expires" };
        add(
            code::CERTIFICATE_EXPIRING,
            format!(
                "The certificate of node {name} {verb} on {}. Renew its files; the node takes them \
                 up by itself.",
                day(end_s)
            ),
        );
    }
    if let Some(stuck) = node.outbox.stuck() {
        let messages = match stuck.messages {
            1 => "1 outgoing message has".to_owned(),
            count => format!("{count} outgoing messages have"),
        };
        let why = stuck.last_error.map(|it| format!(" The oldest failed with: {it}"));
        add(
            code::QUEUE_STUCK,
            format!(
                "{messages} waited too long on node {name}; `ringbox queue` lists them.{}",
                why.unwrap_or_default()
            ),
        );
    }
    for share in node.sockets.shares() {
        let port = share.port;
        if share.is_crowded() {
            add(
                code::PORT_FULL,
                format!(
                    "The {port} port of node {name} is full, and is refusing connections. Find who \
                     holds them, or raise the node's limit of open files (`ulimit -n`)."
                ),
            );
        }
        if let Some(failure) = &*share.failure.lock() {
            add(
                code::PORT_CLOSED,
                format!(
                    "Node {name} cannot open its {port} port again: {failure}. Stop what is using \
                     the port; the node keeps trying."
                ),
            );
        }
    }
    if node.auth.pending_sign_outs() > 0 {
        add(
            code::SIGN_OUT_PENDING,
            format!(
                "Node {name} holds sign-outs that the ring could not store yet. It refuses those \
                 sign-ins, and ends them for good as soon as there is a quorum."
            ),
        );
    }
    problems
}
