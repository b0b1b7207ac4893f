//! Mail programs that submit mail for another server, which is the test's own.
//!
//! A message that was acknowledged arrives whole, and one that was certainly refused never does. It
//! may arrive twice, since a node can die as the other server takes it. The server puts some
//! recipients off until the end, so their mail waits in the queue through every fault. A bounce
//! would be noticed in the inbox, as a message that no client has written.

use std::cell::{Cell, RefCell};
use std::io;

use base64::prelude::{BASE64_STANDARD, Engine};
use ringbox_tests::mail_rig::Smtp;
use ringbox_tests::{DEADLINE, DOMAIN};
use tokio::time::timeout;

use super::letters::text_of;
use super::{Desk, REPLY_WAIT};
use crate::faults::record::Outcome;
use crate::faults::rig::{Rig, get_list, persist};

const PUT_OFF_ONE_IN: usize = 8;

#[derive(Default)]
pub struct Outgoing {
    /// How the submission of each message ended.
    outcomes: RefCell<Vec<Outcome>>,
}

fn recipient(number: usize) -> String {
    let name = if number.is_multiple_of(PUT_OFF_ONE_IN) { "later" } else { "now" };
    format!("{name}-{number}@far.test")
}

/// The node adds its own fields to the header, and leaves this as it is.
fn body_of(number: usize) -> String {
    format!("\r\n\r\n{}", text_of(number))
}

impl Outgoing {
    /// `kept` is a connection that is signed in. One that has failed is not used again.
    pub(super) async fn take_turn(&self, desk: &Desk<'_>, kept: &mut Option<Smtp>) {
        let number = self.outcomes.borrow().len();
        self.outcomes.borrow_mut().push(Outcome::Unknown);
        let is_sent = Cell::new(false);
        let outcome = match timeout(REPLY_WAIT, submit(desk, kept, number, &is_sent)).await {
            Ok(Ok(reply)) if reply.starts_with("250 ") => Outcome::Answered,
            Ok(Ok(reply)) if !reply.starts_with('4') => {
                desk.violation(format!("a submission was refused for good: {reply}"));
                Outcome::Unknown
            }
            _ if is_sent.get() => Outcome::Unknown,
            _ => Outcome::Refused,
        };
        kept.take_if(|_| outcome != Outcome::Answered);
        desk.rig.record.count("smtp submission", outcome);
        self.outcomes.borrow_mut()[number] = outcome;
    }

    /// Lets the queue empty. Gives how many messages arrived, and how many of them more than once.
    pub async fn check(&self, rig: &Rig) -> Result<(usize, usize), String> {
        rig.far_server.set_busy(false);
        let admin = rig.admin_api();
        let is_empty = async || {
            let queue = get_list(&admin, "/admin/queue", &[], "messages").await?;
            // The others must go out with nobody's help.
            for message in queue.iter().filter(|it| it.to_string().contains("later-")) {
                let retry = format!("/admin/queue/{}/retry", message["id"].as_str().unwrap());
                let _ = admin.post(&retry).try_send().await;
            }
            queue.first().map_or(Ok(()), |first| Err(format!("mail stays in the queue: {first}")))
        };
        persist(DEADLINE, is_empty).await?;

        let outcomes = self.outcomes.borrow();
        let mut arrivals = vec![0; outcomes.len()];
        for taken in rig.far_server.taken() {
            let number = taken.recipients[0].split(['-', '@']).nth(1).unwrap().parse().unwrap();
            if taken.recipients != [recipient(number)] || !taken.text.ends_with(&body_of(number)) {
                return Err(format!(
                    "wrong bytes in outgoing message {number}: {:.900}",
                    taken.text
                ));
            }
            arrivals[number] += 1;
        }
        for (number, (outcome, count)) in outcomes.iter().zip(&arrivals).enumerate() {
            if let (Outcome::Answered, 0) | (Outcome::Refused, 1..) = (outcome, count) {
                return Err(format!(
                    "outgoing message {number} was {outcome:?}, and came {count} times"
                ));
            }
        }
        let at_least = |times| arrivals.iter().filter(|count| **count >= times).count();
        Ok((at_least(1), at_least(2)))
    }
}

/// Gives the reply to the message, or the first refusal.
async fn submit(
    desk: &Desk<'_>,
    kept: &mut Option<Smtp>,
    number: usize,
    is_sent: &Cell<bool>,
) -> io::Result<String> {
    let (ada, mut steps, mut reply) = (&desk.rig.ada, Vec::new(), "250".to_owned());
    let smtp = match kept {
        Some(smtp) => smtp,
        None => {
            let smtp = kept.insert(Smtp::connect(desk.machine.node.address("submission")).await?);
            reply = smtp.reply().await?;
            let login = BASE64_STANDARD.encode(format!("\0{}\0{}", ada.name, ada.password));
            steps.extend(["EHLO desk.test".to_owned(), format!("AUTH PLAIN {login}")]);
            smtp
        }
    };
    let message = format!("Message-ID: <out-{number}@{DOMAIN}>{}.", body_of(number));
    steps.push(format!("MAIL FROM:<{}>", ada.address()));
    steps.extend([format!("RCPT TO:<{}>", recipient(number)), "DATA".to_owned(), message.clone()]);
    for step in steps {
        if !reply.starts_with(['2', '3']) {
            break;
        }
        is_sent.set(step == message);
        smtp.write(format!("{step}\r\n")).await?;
        reply = smtp.reply().await?;
    }
    Ok(reply)
}
