//! One connection, from its greeting to its end: which commands its state allows, and who runs them.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use imap_types::command::CommandBody;
use ringbox_node_base::App;
use ringbox_node_base::listen::{MailStream, why_closed};
use ringbox_node_base::monitor::MailEvent;
use ringbox_services::auth::Caller;
use ringbox_services::spaces::SpaceId;
use ringbox_store::Ctx;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::connection::Connection;
use super::exchange::{Exchange, of_selected};
use super::modseq::Enabled;
use super::numbers::Numbering;
use super::outcome::{Done, Failure, Outcome};
use super::request::{Bounds, Command, Request};
use super::view::{Access, View};
use super::{
    changes, fetch, idle, limits, listing, login, mailboxes, namespace, quota, search, status,
};

const CAPABILITIES: &str = "IMAP4rev1 BINARY CHILDREN CONDSTORE ENABLE ESEARCH ID IDLE \
    LIST-EXTENDED LIST-STATUS MOVE NAMESPACE QRESYNC QUOTA QUOTA=RES-STORAGE SASL-IR SORT \
    SPECIAL-USE THREAD=ORDEREDSUBJECT THREAD=REFERENCES UIDPLUS UNSELECT XLIST";

pub struct Session {
    app: App,
    link: Connection,
    peer: IpAddr,
    stop: CancellationToken,
    orderings: Arc<Semaphore>,
    login_deadline: Instant,
    user: Option<Caller>,
    view: Option<View>,
    enabled: Enabled,
    then: Then,
}

/// What follows the reply to the current command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Then {
    Read,
    StartTls,
    Compress,
    Close,
}

impl Session {
    pub fn new(
        app: App,
        stream: MailStream,
        peer: IpAddr,
        stop: CancellationToken,
        orderings: Arc<Semaphore>,
    ) -> Self {
        let (link, login_deadline) = (Connection::new(stream), Instant::now() + limits::LOGIN_WAIT);
        let (enabled, then) = (Enabled::default(), Then::Read);
        Self {
            app,
            link,
            peer,
            stop,
            orderings,
            login_deadline,
            user: None,
            view: None,
            enabled,
            then,
        }
    }

    pub async fn run(mut self) -> io::Result<()> {
        let greeting = format!("* OK [{}] Ringbox is ready", self.capabilities());
        self.link.out.put(greeting).end();
        loop {
            self.link.flush().await?;
            match std::mem::replace(&mut self.then, Then::Read) {
                Then::Read => {}
                Then::StartTls => self.link = self.link.start_tls(&self.app.tls.mail()).await?,
                Then::Compress => self.link.start_compressing(),
                Then::Close => return self.link.close().await,
            }
            let Request { tag, command } = self.next_request().await;
            let ctx = Ctx::strict();
            let span = tracing::info_span!("imap", correlation_id = %ctx.id());
            let name = command.as_ref().map_or("unknown", Command::name);
            let outcome = async { self.execute(&ctx, command?).await }.instrument(span).await;
            let status = match outcome {
                Ok(_) => "ok",
                Err(Failure::Bad(_)) => "bad",
                Err(_) => "no",
            };
            self.app.monitor.traffic.count(MailEvent::ImapCommand { command: name, status });
            self.reply(&tag, outcome)?;
        }
    }

    async fn next_request(&mut self) -> Request {
        let message_bytes = self.app.mail.settings().max_message_bytes;
        let (bounds, skipped_bytes, deadline) = match self.user {
            Some(_) => (Bounds::SIGNED_IN, message_bytes, Instant::now() + limits::SILENCE),
            None => (Bounds::BEFORE_LOGIN, 0, self.login_deadline),
        };
        let read = async {
            self.link
                .skip_rest_of_command(skipped_bytes.max(limits::SKIPPED_LITERAL_BYTES))
                .await?;
            Ok(Request::read(&mut self.link, bounds).await)
        };
        let request = match self.stop.run_until_cancelled(timeout_at(deadline, read)).await {
            Some(Ok(request)) => request,
            Some(Err(elapsed)) => Err(io::Error::from(elapsed).into()),
            None => Err(Failure::closed(why_closed(&self.app.store))),
        };
        request.unwrap_or_else(|failure| Request { tag: "*".into(), command: Err(failure) })
    }

    fn reply(&mut self, tag: &str, outcome: Outcome) -> io::Result<()> {
        let out = &mut self.link.out;
        match outcome {
            Ok(done) => done.write(out, tag),
            Err(Failure::Bad(why)) => _ = out.put(tag).put(" BAD ").sentence(&why),
            Err(Failure::No(code, why)) => {
                tracing::debug!(peer = %self.peer, code, why, "an IMAP command was refused");
                out.put(format_args!("{tag} NO [{code}] ")).sentence(&why);
            }
            Err(Failure::Bye(why)) => {
                out.put("* BYE ").sentence(&why);
                self.then = Then::Close;
            }
            Err(Failure::Broken(error)) => return Err(error),
        }
        Ok(())
    }

    fn capabilities(&self) -> String {
        let stream = self.link.stream();
        let mut words = format!("CAPABILITY {CAPABILITIES}");
        if self.user.is_none() {
            words += " LITERAL-";
            words += if stream.is_tls() { "" } else { " STARTTLS" };
            words += if stream.is_private() { " AUTH=PLAIN" } else { " LOGINDISABLED" };
        } else {
            words += " LITERAL+ COMPRESS=DEFLATE";
        }
        words
    }

    async fn execute(&mut self, ctx: &Ctx, command: Command) -> Outcome {
        match command {
            Command::Other(CommandBody::Capability) => {
                let capabilities = self.capabilities();
                self.link.out.put("* ").put(capabilities).end();
            }
            Command::Id => {
                self.link.out.put(r#"* ID ("name" "Ringbox")"#).end();
            }
            Command::Other(CommandBody::Logout) => {
                self.link.out.put("* BYE logging out").end();
                self.then = Then::Close;
            }
            Command::Other(CommandBody::Compress { .. }) if self.user.is_some() => {
                if self.link.is_compressed() {
                    return Err(Failure::no("COMPRESSIONACTIVE", "it is compressed already"));
                }
                self.then = Then::Compress;
            }
            Command::Other(CommandBody::Noop) if self.view.is_none() => {}
            command => {
                let Self { app, link, stop, view, enabled, orderings, user: Some(caller), .. } =
                    self
                else {
                    return self.before_login(ctx, command).await;
                };
                // A client takes it that a SELECT which fails, for whatever reason, leaves nothing
                // selected.
                if matches!(command, Command::Select(_)) && view.take().is_some() {
                    link.out.put("* OK [CLOSED] the previous mailbox is closed").end();
                }
                let home = &app.mail.open(ctx, caller, SpaceId::home(caller.account().id)).await?;
                let selected = view.as_ref().map_or(home.id(), |view| view.space);
                let mail = app.mail.open(ctx, caller, selected).await.map_err(of_selected)?;
                let mut x =
                    Exchange { app, ctx, caller, home, mail, link, enabled, orderings, stop };
                return after_login(&mut x, view, command).await;
            }
        }
        Ok(Done::PLAIN)
    }

    async fn before_login(&mut self, ctx: &Ctx, command: Command) -> Outcome {
        let credentials = match command {
            Command::Other(CommandBody::StartTLS) if self.link.stream().is_tls() => {
                return Err(Failure::bad("the connection already uses TLS"));
            }
            Command::Other(CommandBody::StartTLS) => {
                self.then = Then::StartTls;
                return Ok(Done::PLAIN);
            }
            Command::Other(CommandBody::Login { username, password }) => {
                login::login(&self.link, username.as_ref(), password.declassify().as_ref())?
            }
            Command::Other(CommandBody::Authenticate { mechanism, initial_response }) => {
                let initial = initial_response.map(|secret| secret.declassify().to_vec());
                let given = login::authenticate(&mut self.link, &mechanism, initial);
                timeout_at(self.login_deadline, given).await.map_err(io::Error::from)??
            }
            _ => return Err(Failure::bad("log in first")),
        };
        let (name, password) = (&credentials.username, &credentials.password);
        self.user = Some(self.app.auth.check_password(ctx, name, password, self.peer).await?);
        Ok(Done::with_code(self.capabilities()))
    }
}

async fn after_login(x: &mut Exchange<'_>, view: &mut Option<View>, command: Command) -> Outcome {
    x.check_welcome().await?;
    let idles = matches!(command, Command::Other(CommandBody::Idle));
    let _load = (!idles).then(|| x.app.store.in_flight());
    if command.enables_condstore() {
        enable_condstore(x, view.as_ref());
    }
    let holds_numbers = command.holds_numbers();
    let mut outcome = match command {
        Command::Append(append) => append.run(x, view.as_mut()).await,
        Command::Enable(names) => enable(x, view.as_ref(), &names),
        Command::Fetch(command) => fetch::run(x, selected(view)?, &command).await,
        Command::Id => Ok(Done::PLAIN),
        Command::List(list) => listing::list(x, view.as_ref(), list).await,
        Command::Search(search) => search::run(x, selected(view)?, &search).await,
        Command::Select(select) => mailboxes::select(x, view, select).await,
        Command::Status(mailbox, items) => status::run(x, view.as_ref(), &mailbox, &items).await,
        Command::Store(store) => changes::store(x, selected(view)?, &store).await,
        Command::Other(body) => dispatch(x, view, body).await,
    };
    let Some(view) = view else { return outcome };
    if outcome.is_ok() && !holds_numbers {
        view.announce_expunges(x).await?;
    }
    match (view.take_checkpoint(), &mut outcome) {
        (Some(code), Ok(done)) if !done.has_code() => *done = Done::with_code(code),
        (Some(code), _) => _ = x.link.out.put(format_args!("* OK [{code}] told so far")).end(),
        (None, _) => {}
    }
    outcome
}

/// Names that are not known are passed over (RFC 5161).
fn enable(x: &mut Exchange<'_>, view: Option<&View>, names: &[String]) -> Outcome {
    x.link.out.put("* ENABLED");
    let mut any = false;
    for known in ["CONDSTORE", "QRESYNC"] {
        if names.iter().any(|name| name == known) {
            x.link.out.put(" ").put(known);
            x.enabled.qresync |= known == "QRESYNC";
            any = true;
        }
    }
    x.link.out.end();
    if any {
        enable_condstore(x, view);
    }
    Ok(Done::PLAIN)
}

fn enable_condstore(x: &mut Exchange<'_>, view: Option<&View>) {
    match view {
        Some(view) => view.enable_condstore(x),
        None => x.enabled.condstore = true,
    }
}

async fn dispatch(
    x: &mut Exchange<'_>,
    view: &mut Option<View>,
    body: CommandBody<'static>,
) -> Outcome {
    use CommandBody as C;
    match body {
        C::Create { mailbox } => mailboxes::create(x, &mailbox).await,
        C::Delete { mailbox } => mailboxes::delete(x, view, &mailbox).await,
        C::Rename { from, to } => mailboxes::rename(x, &from, &to).await,
        C::Subscribe { mailbox } => mailboxes::subscribe(x, &mailbox, true).await,
        C::Unsubscribe { mailbox } => mailboxes::subscribe(x, &mailbox, false).await,
        C::Lsub { reference, mailbox_wildcard: name } => listing::lsub(x, &reference, &name).await,
        C::Namespace => namespace::describe(x).await,
        C::GetQuota { root } => quota::of_root(x, root.as_ref()).await,
        C::GetQuotaRoot { mailbox } => quota::of_mailbox(x, &mailbox).await,
        C::SetQuota { .. } => Err(Failure::no("NOPERM", "an admin sets quotas, in the web UI")),
        C::Idle => idle::run(x, view.as_mut()).await,
        C::Noop | C::Check => selected(view)?.refresh(x).await.map(|()| Done::PLAIN),
        C::Close | C::Unselect => {
            let closing = selected(view)?;
            if matches!(body, C::Close) && closing.access == Access::ReadWrite {
                changes::expunge(x, closing, None).await?;
            }
            *view = None;
            Ok(Done::PLAIN)
        }
        C::Expunge => changes::expunge(x, selected(view)?, None).await,
        C::ExpungeUid { sequence_set } => {
            changes::expunge(x, selected(view)?, Some(&sequence_set)).await
        }
        C::Copy { sequence_set, mailbox, uid } => {
            changes::copy(x, selected(view)?, &sequence_set, Numbering::of(uid), &mailbox).await
        }
        C::Move { sequence_set, mailbox, uid } => {
            changes::move_to(x, selected(view)?, &sequence_set, Numbering::of(uid), &mailbox).await
        }
        C::Login { .. } | C::Authenticate { .. } | C::StartTLS => {
            Err(Failure::bad("already logged in"))
        }
        other => Err(Failure::bad(format!("{} is not supported", other.name()))),
    }
}

fn selected(view: &mut Option<View>) -> Outcome<&mut View> {
    view.as_mut().ok_or_else(|| Failure::bad("select a mailbox first"))
}
