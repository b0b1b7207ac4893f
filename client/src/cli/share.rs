//! `share`: read-only links to files and folders.

use jiff::civil::Date;
use jiff::{Span, Timestamp, ZonedDateTime};
use ringbox_proto::api::drive::{NewShare, ShareLink, ShareLinks};

use super::ask;
use super::output::{table, time};
use super::session::Session;
use crate::{Client, RemotePath, Request, Result};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a link, and print it
    Create {
        path: RemotePath,
        /// Ask for a password that visitors must give
        #[arg(long)]
        password: bool,
        /// When it stops working: after a time such as 7d or 12h, at the end of a day such as
        /// 2031-05-01, or at an RFC 3339 instant
        #[arg(long, value_name = "WHEN", value_parser = |text: &str| expiry(text, &ZonedDateTime::now()))]
        expires: Option<Timestamp>,
    },
    /// List the links
    #[command(alias = "list")]
    Ls {
        /// Only those to this file or folder
        path: Option<RemotePath>,
    },
    /// Make a link stop working, on every node
    #[command(alias = "rm")]
    Revoke {
        /// The link, or the token at its end
        #[arg(allow_hyphen_values = true)]
        link: String,
    },
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        match self {
            Self::Create { path, password, expires } => {
                let password =
                    password.then(|| ask::new_password("link's password")).transpose()?;
                let share = NewShare { path: path.to_string(), password, expires };
                let reply = client.json(&Request::post("/shares").json(&share)).await?;
                session.show(reply, |share| link(&client, &share))
            }
            Self::Ls { path } => {
                let row = |linked: ShareLink| {
                    let (link, share) = (link(&client, &linked), linked.share);
                    [
                        link,
                        if share.has_password { "yes" } else { "no" }.to_owned(),
                        share.expires.map_or("never".to_owned(), time),
                        share.path.unwrap_or("(in the trash)".to_owned()),
                    ]
                };
                let request = Request::get("/shares").query_if("path", path);
                session.show(client.all_pages(&request, "shares").await?, |listing: ShareLinks| {
                    table(
                        ["LINK", "PASSWORD", "EXPIRES", "PATH"],
                        listing.shares.into_iter().map(row),
                    )
                })
            }
            Self::Revoke { link } => {
                let token = link.trim_end_matches('/').rsplit('/').next().unwrap_or_default();
                let reply = client.json(&Request::delete("/shares").name(token)).await?;
                session.report(reply, "Revoked the link.")
            }
        }
    }
}

/// Under the ring's public name if it has one, and otherwise at the node that answered.
fn link(client: &Client, linked: &ShareLink) -> String {
    linked.link.clone().unwrap_or_else(|| format!("{}{}", client.node(), linked.share.url))
}

fn expiry(text: &str, now: &ZonedDateTime) -> Result<Timestamp, String> {
    let after = || now.checked_add(text.parse::<Span>().ok()?).ok();
    let end_of_day = || {
        // A time of day with no offset is refused, not dropped.
        let day = Date::strptime("%Y-%m-%d", text).ok()?;
        day.tomorrow().ok()?.to_zoned_datetime(now.time_zone().clone()).ok()
    };
    let instant = text.parse().ok().or_else(|| Some(after().or_else(end_of_day)?.timestamp()));
    match instant {
        Some(instant) if instant > now.timestamp() => Ok(instant),
        Some(_) => Err("that is in the past".to_owned()),
        None => Err("write it like 7d, 12h, 2031-05-01 or 2031-05-01T18:00:00Z".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_expiry_is_a_span_a_day_or_an_instant() {
        let now: ZonedDateTime = "2030-01-31T12:00:00+02:00[+02:00]".parse().unwrap();
        for (text, instant) in [
            ("7d", "2030-02-07T10:00:00Z"),
            ("1h 30m", "2030-01-31T11:30:00Z"),
            ("2030-01-31", "2030-01-31T22:00:00Z"),
            ("2031-05-01T18:00:00Z", "2031-05-01T18:00:00Z"),
        ] {
            assert_eq!(expiry(text, &now).unwrap().to_string(), instant);
        }
        for text in ["", "7", "-1d", "2029-12-31", "01/02/2031", "2031-05-01T18:00"] {
            assert!(expiry(text, &now).is_err(), "{text:?}");
        }
    }
}
