//! IDLE (RFC 2177): tells of changes as they happen, on whichever node, until the client says DONE.

use std::io;

use ringbox_node_base::listen::why_closed;
use ringbox_proto::limits::auth::MEMBERSHIP_CHECK_EVERY;
use tokio::time::{Instant, sleep};

use super::exchange::Exchange;
use super::limits;
use super::outcome::{Done, Failure, Outcome};
use super::view::View;

pub async fn run(x: &mut Exchange<'_>, mut view: Option<&mut View>) -> Outcome {
    x.link.ask_for_more("idling").await?;
    let began = Instant::now();
    let mut kept_alive = began;
    let mut behind = true;
    let mut warned = false;
    let check_every = match x.mail.is_shared() {
        true => MEMBERSHIP_CHECK_EVERY,
        false => limits::IDLE_CHECK_EVERY,
    };
    loop {
        match catch_up(x, view.as_deref_mut().filter(|_| behind)).await {
            Ok(()) => (behind, warned) = (false, false),
            // The client is waiting to say DONE, so the command cannot fail. Warn, and try again.
            Err(Failure::No(code, why)) => {
                if !std::mem::replace(&mut warned, true) {
                    x.link.out.put(format_args!("* NO [{code}] ")).sentence(&why);
                }
            }
            Err(end) => return Err(end),
        }
        if began.elapsed() > limits::SILENCE {
            return Err(io::Error::from(io::ErrorKind::TimedOut).into());
        }
        if kept_alive.elapsed() > limits::IDLE_KEEPALIVE_EVERY {
            x.link.out.put("* OK still here").end();
            kept_alive = Instant::now();
        }
        x.link.flush().await?;
        tokio::select! {
            biased;
            () = x.stop.cancelled() => return Err(Failure::closed(why_closed(&x.app.store))),
            line = x.link.line(limits::COMMAND_BYTES) => {
                return match line?.text.eq_ignore_ascii_case(b"DONE") {
                    true => Ok(Done::PLAIN),
                    false => Err(Failure::bad("IDLE ends with DONE")),
                };
            }
            () = changed(view.as_deref_mut()) => behind = true,
            () = sleep(check_every) => {}
        }
    }
}

async fn catch_up(x: &mut Exchange<'_>, view: Option<&mut View>) -> Outcome<()> {
    x.check_welcome().await?;
    if let Some(view) = view {
        view.refresh(x).await?;
        view.announce_expunges(x).await?;
        if let Some(code) = view.take_checkpoint() {
            x.link.out.put(format_args!("* OK [{code}] told so far")).end();
        }
    }
    Ok(())
}

async fn changed(view: Option<&mut View>) {
    match view {
        Some(view) => view.watch.changed().await,
        None => std::future::pending().await,
    }
}
