//! What a running node does for its folder, and what it tells the person who started it.

use std::time::Duration;

use anyhow::Result;
use ringbox_node_base::App;
use ringbox_store::Ctx;
use serde::{Deserialize, Serialize};
use tokio::task::block_in_place;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::{Home, Member, WISHES};
use crate::cli::console::Console;

const LOOK_EVERY: Duration = Duration::from_millis(200);
const RETRY_AFTER: Duration = Duration::from_secs(2);
const SAFE_MEMBERS: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    /// `run`, whose output may go to a log that others read. It prints no invitation.
    Everyday,
    /// `found` or `join`.
    ByHand,
    /// The same with `--service`.
    ForService,
}

/// What the founder was asked for. They become settings of the ring, which an admin can change.
#[derive(Serialize, Deserialize)]
pub struct Wishes {
    pub public_name: Option<String>,
    pub domain: Option<String>,
}

pub struct Tending {
    pub home: Home,
    pub occasion: Occasion,
    /// Cancelled when the node is to stop, for its service to take over.
    pub hand_over: CancellationToken,
}

impl Tending {
    /// Returns once the ring has the founder's wishes.
    pub async fn grant_wishes(&self, app: &App) {
        let path = self.home.0.join(WISHES);
        while let Ok(text) = tokio::fs::read(&path).await {
            while app.store.readiness().is_err() || !app.records.is_writable() {
                sleep(LOOK_EVERY / 4).await;
            }
            let granted = async {
                let (wishes, ctx): (Wishes, _) = (serde_json::from_slice(&text)?, Ctx::strict());
                if let Some(domain) = &wishes.domain {
                    app.mail.add_domain(&ctx, domain).await?;
                }
                let name = [("public_name".to_owned(), wishes.public_name.into())];
                ringbox_care::settings::change(app, &ctx, &name.into()).await?;
                anyhow::Ok(tokio::fs::remove_file(&path).await?)
            };
            if let Err(error) = granted.await {
                tracing::warn!("cannot take up {} yet: {error:#}", path.display());
                sleep(RETRY_AFTER).await;
            }
        }
    }

    /// Keeps the members in `nodes.json` true, for as long as it is polled.
    pub async fn keep_members(&self, app: &App) {
        let (mut written, mut complaint) = (Vec::new(), None);
        loop {
            let members = members(app);
            if members != written && members.iter().any(|[name, ..]| *name == app.config.node.name)
            {
                match block_in_place(|| self.home.list_members(&app.config.node.name, &members)) {
                    Ok(()) => written = members,
                    Err(error) => {
                        let error = format!("{error:#}");
                        if complaint.replace(error.clone()).as_ref() != Some(&error) {
                            tracing::warn!("cannot list the ring's members in nodes.json: {error}");
                        }
                    }
                }
            }
            sleep(LOOK_EVERY).await;
        }
    }

    /// Says what to do next, now and whenever a machine has joined, until there are three.
    pub async fn advise(&self, app: &App, console: &Console) {
        let url = app.public_url().unwrap_or_else(|| app.config.node.url());
        console.say(format_args!(
            "Sign in at {url}. To be trusted there, install {url}/ca.pem on your devices."
        ));
        let mut told = 0;
        while told < SAFE_MEMBERS {
            let count = members(app).len();
            if count > told {
                match self.advice(app, count).await {
                    Ok(advice) => {
                        console.say(advice);
                        told = count;
                    }
                    Err(error) => tracing::debug!("cannot invite a machine yet: {error}"),
                }
            }
            if told > 0 && self.occasion == Occasion::ForService {
                return self.hand_over.cancel();
            }
            sleep(LOOK_EVERY).await;
        }
    }

    async fn advice(&self, app: &App, count: usize) -> Result<String> {
        let risk = match count {
            1 => {
                "This ring has one machine, and so one copy of everything: if its disk fails, all is lost."
            }
            2 => {
                "This ring has two machines. Both hold everything, but it stops whenever either one does."
            }
            _ => {
                return Ok(format!(
                    "This ring has {count} machines, and goes on when any one fails. `ringbox doctor` says what is left to do."
                ));
            }
        };
        let (before, after) = match self.occasion {
            Occasion::Everyday => {
                return Ok(format!("{risk} `ringbox node invite` lets another join."));
            }
            Occasion::ByHand => ("", ""),
            Occasion::ForService => ("sudo ", " --service"),
        };
        let word = ringbox_care::joining::invite(app, &Ctx::strict()).await?.invitation;
        Ok(format!(
            "{risk}\nIt takes three to be safe. On the next machine, within an hour, run:\n\n  \
             {before}ringbox-node join {word}{after}\n"
        ))
    }
}

fn members(app: &App) -> Vec<Member> {
    app.store.members().into_iter().map(|it| [it.name, it.peer, it.http]).collect()
}
