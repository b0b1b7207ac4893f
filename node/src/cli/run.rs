//! `ringbox-node run`: one node, from its start to its stop.

use std::os::unix::process::CommandExt;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use ringbox_node_base::App;
use ringbox_node_base::monitor::{self, Events, MetricsToken, Monitor};
use ringbox_node_base::tls::{self, Tls};
use ringbox_store::{Halt, Secret, Settings, Store};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::console::Console;
use super::doors::{self, Doors};
use super::home::{NodeFiles, Occasion, Tending};
use super::node_flags::NodeFlags;
use super::process::{self, Hangups, LogFormat, StopSignals};
use super::reload::Sources;
use super::{admin, reset_admin, revive, ring_settings, secret};
use crate::config::{self, Config};
use crate::wiring;

/// How long requests in flight get to finish when the node is told to stop.
pub const DRAIN: Duration = Duration::from_secs(10);
/// How a node's line on the standard output begins once it is ready. `up` waits for it.
pub const READY: &str = "Ready: ";
const POLL_EVERY: Duration = Duration::from_millis(50);
/// How often a node that is not ready yet logs why.
const EXPLAIN_EVERY: Duration = Duration::from_secs(10);
/// Counts the restarts for a damaged database that followed each other within [`HEALTHY_AFTER`].
const RESTARTS_VARIABLE: &str = "RINGBOX_RESTARTS";
const RESTARTS: u32 = 3;
const HEALTHY_AFTER: Duration = Duration::from_secs(600);

#[derive(clap::Args)]
#[command(override_usage = NodeFlags::usage("run"))]
pub struct Run {
    #[command(flatten)]
    node: NodeFlags,
    #[command(flatten)]
    manner: Manner,
}

/// The flags of every command that runs a node.
#[derive(clap::Args)]
pub struct Manner {
    /// How to write the log
    #[arg(long, value_name = "FORMAT", env = "RINGBOX_LOG_FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// The most memory that the node uses to cache its database [default: 16MiB]
    #[arg(long, value_name = "SIZE", env = "RINGBOX_CACHE", value_parser = config::size)]
    cache: Option<u64>,
    /// Stop when the standard input closes, and so never outlive the parent process
    #[arg(long)]
    stop_with_stdin: bool,
}

impl Run {
    pub fn execute(self, console: &Console) -> Result<()> {
        self.manner.run(console, &self.node.files()?, Occasion::Everyday).map(drop)
    }
}

impl Manner {
    /// Gives whether the node has become ready and stopped, for its service to take over.
    pub fn run(&self, console: &Console, files: &NodeFiles, occasion: Occasion) -> Result<bool> {
        process::fit_allocator_to_limits();
        let config = config::load(&files.config, &files.name)?;
        let secret = files.secret.required(&files.data)?;
        if let Some(files) = config.node.tls_files() {
            tls::load(files)?;
        }
        let events = process::start_logging("info", self.log_format, console.err.clone());
        process::keep_files_private();
        process::raise_file_limit();

        let (started, hand_over) = (Instant::now(), CancellationToken::new());
        let tending =
            files.home.clone().map(|home| Tending { home, occasion, hand_over: hand_over.clone() });
        match process::block_on(self.serve(console, files, config, secret, events, tending))? {
            None => info!("stopped"),
            Some(Halt::Removed(reason)) => console.say(reason),
            Some(Halt::Failed(reason)) => bail!(reason),
            Some(Halt::Restart(reason)) => return Err(become_new_process(console, &reason, 0)),
            Some(Halt::Damaged(reason)) => {
                return Err(start_again(console, &reason, started.elapsed()));
            }
        }
        Ok(hand_over.is_cancelled())
    }

    /// Gives `None` if the node was told to stop.
    async fn serve(
        &self,
        console: &Console,
        files: &NodeFiles,
        config: Config,
        given: Secret,
        events: Events,
        tending: Option<Tending>,
    ) -> Result<Option<Halt>> {
        let metrics_token = secret::variable(MetricsToken::VARIABLE)?;
        let metrics_token = metrics_token.map(MetricsToken::new).transpose()?;
        let admin_password = secret::variable(admin::VARIABLE)?;
        let mut signals = StopSignals::catch()?;
        let hangups = Hangups::catch()?;
        let secret_file = files.secret.secret_file.clone();
        let sources = Sources::note(files.config.clone(), files.name.clone(), secret_file.clone());
        let node = &config.node;
        let peers = doors::listen(node, "peer", &node.peer).await?;
        let more_peers = doors::listen_for_peers_beside(node, peers.local_addr()?).await;
        let doors = Doors::open(node).await?;
        let ports: Vec<_> = node.ports().map(|(key, address)| format!("{key} {address}")).collect();
        let version = env!("CARGO_PKG_VERSION");
        info!("Ringbox {version}, node {} of {}: {}", node.name, config.ring, ports.join(", "));

        let ring = ring_settings(
            &config,
            &files.name,
            ringbox_care::secret::latest(&files.data, given.clone()),
        );
        let settings = Settings { ring, data: files.data.clone(), upkeep: config.upkeep.clone() };
        let cache_bytes = self.cache.unwrap_or(Store::DEFAULT_CACHE_BYTES);
        let store = match Store::open_with_cache(settings, peers, cache_bytes).await {
            Ok(store) => store,
            Err(halt) => return Ok(Some(halt)),
        };
        more_peers.into_iter().for_each(|peers| store.listen(peers));
        let tls = Tls::open(&config, &files.data)?;
        let monitor = Monitor::start(store.clone(), events, console.err.clone(), metrics_token);
        let app = wiring::start(config, tls, store.clone(), monitor)
            .await
            .context("cannot set up the links")?;
        ringbox_node_smtp::start_sending(&app);
        monitor::report_problems(&app);
        revive::keep_record(&store);
        let stop = CancellationToken::new();
        let mut doors = doors.serve(&app, &stop);
        tokio::spawn(process::release_freed_memory());
        let hand_over = tending.as_ref().map(|it| it.hand_over.clone()).unwrap_or_default();
        let console = console.clone();
        let chores = tokio::spawn(async move {
            tokio::join!(
                greet(&app, &console, admin_password.as_deref(), tending),
                sources.follow(&app, hangups),
                ringbox_care::secret::keep(&app, given, secret_file),
                app.monitor.keep_watch(),
                app.tls.clone().follow_files()
            );
        });

        let door_failed = async {
            while let Some(ended) = doors.join_next().await {
                if let Err(error) = ended {
                    return Some(error);
                }
            }
            None
        };
        let halt = tokio::select! {
            () = signals.next() => None,
            () = process::end_of_input(), if self.stop_with_stdin => None,
            () = hand_over.cancelled() => None,
            halt = store.halted() => Some(halt),
            Some(error) = door_failed => Some(Halt::Failed(format!("a door failed: {error}"))),
        };

        info!("stopping");
        chores.abort();
        stop.cancel();
        tokio::select! {
            () = async { while doors.join_next().await.is_some() {} } => {}
            () = tokio::time::sleep(DRAIN) => warn!("cutting off the requests that are left"),
            () = signals.next() => warn!("cutting off the requests in flight"),
        }
        store.close().await;
        Ok(halt)
    }
}

/// Makes the node ready and says so, and then does for good what the operator may ask of it.
async fn greet(
    app: &App,
    console: &Console,
    admin_password: Option<&str>,
    tending: Option<Tending>,
) {
    let keep_admin = async {
        if let Some(tending) = &tending {
            tending.grant_wishes(app).await;
        }
        admin::ensure(app, console, admin_password).await;
        reset_admin::serve(app).await;
    };
    let announce = async {
        announce_readiness(app, console).await;
        if let Some(tending) = &tending {
            tending.advise(app, console).await;
        }
    };
    let keep_file = async {
        if let Some(tending) = &tending {
            tending.keep_members(app).await;
        }
    };
    tokio::join!(keep_admin, announce, keep_file);
}

async fn announce_readiness(app: &App, console: &Console) {
    let mut explained = Instant::now();
    while let Err(reason) = app.readiness() {
        if explained.elapsed() >= EXPLAIN_EVERY && !app.store.is_suspended() {
            info!("not ready yet: {reason}");
            explained = Instant::now();
        }
        tokio::time::sleep(POLL_EVERY).await;
    }
    let node = &app.config.node;
    console.say(format_args!("{READY}node {} serves {}", node.name, node.url()));
}

/// Replaces this process with a new one, which sets the damaged database aside. Returns on failure.
fn start_again(console: &Console, reason: &str, uptime: Duration) -> anyhow::Error {
    let earlier = std::env::var(RESTARTS_VARIABLE).ok().and_then(|count| count.parse().ok());
    let earlier: u32 = earlier.filter(|_| uptime < HEALTHY_AFTER).unwrap_or(0);
    if earlier >= RESTARTS {
        return anyhow!("{reason}; this has happened {RESTARTS} times over, so check the disk");
    }
    become_new_process(console, reason, earlier + 1)
}

/// Returns only on failure.
fn become_new_process(console: &Console, reason: &str, restarts: u32) -> anyhow::Error {
    warn!("{reason}; starting again");
    console.drain();
    let error = process::start_over().env(RESTARTS_VARIABLE, restarts.to_string()).exec();
    anyhow!("{reason}; start the node again (it could not do so itself: {error})")
}
