//! `tasks`: long work that an admin has ordered, which the ring finishes by itself.

use std::fmt::Write;

use ringbox_proto::api::care::{Task, TaskList, TaskState};

use super::output::time;
use super::session::Session;
use crate::{Request, Result};

/// Sends a request that starts a task.
pub async fn order(session: &Session, request: &Request) -> Result<()> {
    session.show(session.client()?.json(request).await?, |task: Task| {
        format!("Started: {}. `ringbox tasks` shows how far it is.", task.summary)
    })
}

pub async fn list(session: &Session) -> Result<()> {
    let reply = session.client()?.json(&Request::get("/admin/tasks")).await?;
    session.show(reply, |list: TaskList| match list.tasks.as_slice() {
        [] => "There are no tasks.".to_owned(),
        tasks => String::from_iter(tasks.iter().map(describe)),
    })
}

fn describe(task: &Task) -> String {
    let state = match task.state {
        TaskState::Running => "running",
        TaskState::Done => "done",
        TaskState::Failed => "FAILED",
        _ => "unknown",
    };
    let progress = &task.progress;
    let mut text =
        format!("{}  {}\n  {state}: {} added", time(task.ordered), task.summary, progress.added);
    for (number, what) in [
        (progress.beside, "added under another name"),
        (progress.already_there, "already there"),
        (progress.failed, "failed"),
    ] {
        if number > 0 {
            let _ = write!(text, ", {number} {what}");
        }
    }
    for cause in task.error.iter().chain(&progress.failures) {
        let _ = write!(text, "\n  {cause}");
    }
    text + "\n"
}
