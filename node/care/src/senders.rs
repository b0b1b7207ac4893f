//! Tells the admin of accounts that have met the limit on what they may send in a day.

use std::time::Duration;

use ringbox_node_base::App;
use ringbox_proto::api::status::{Problem, code};
use ringbox_store::{Ctx, JobResult, Next};

use crate::{add_problems, start_job};

const FORGET_EVERY: Duration = Duration::from_secs(600);

pub(crate) fn start(app: &App) {
    add_problems(app, |app| problem(app).into_iter().collect());
    start_job(app, "forget send limits", forget);
}

fn problem(app: &App) -> Option<Problem> {
    let names = Some(app.delivery.stopped_senders()).filter(|names| !names.is_empty())?;
    let message = format!(
        "The limit on recipients, {} a day, has stopped mail from: {}. If a password may be stolen, \
         disable that account and drop its mail from the queue. If not, raise mail.send_limit.",
        app.settings.get().mail.send_limit,
        names.join(", ")
    );
    Some(Problem::new(code::SEND_LIMIT, None, message))
}

async fn forget(app: App) -> JobResult {
    if app.records.is_keeper() {
        app.delivery.forget_stops(&Ctx::strict()).await?;
    }
    Ok(Next::After(FORGET_EVERY))
}
