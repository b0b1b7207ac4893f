//! `ringbox-node up`: every node of `nodes.json` on this machine, one process each.
//!
//! A node that dies is reported and not restarted, since watching the ring carry on without it is
//! much of the point.

mod children;

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result, bail};
use tokio::time::{Instant, sleep_until};

use self::children::{Children, Event};
use super::admin::{self, Unshown};
use super::console::Console;
use super::process::{self, Hangups, StopSignals, typed};
use super::secret::{self, SecretSource};
use super::{DEFAULT_CONFIG, DEFAULT_DATA};
use crate::config::{self, LOCAL_RING, NodeEntry, RingFile};

/// How long to wait for more news before going on without the nodes that are not ready.
const PATIENCE: Duration = Duration::from_secs(15);

#[derive(clap::Args)]
pub struct Up {
    /// The file that describes the ring [default: nodes.json, written if there is none]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The folder for the nodes' data and logs, and for the secret if none is given
    #[arg(long, value_name = "DIR", default_value = DEFAULT_DATA)]
    data: PathBuf,
    #[command(flatten)]
    secret: SecretSource,
}

impl Up {
    pub fn execute(mut self, console: &Console) -> Result<()> {
        let config = self.config();
        if config == Path::new(DEFAULT_CONFIG) && !config.exists() {
            fs::write(config, LOCAL_RING)
                .with_context(|| format!("cannot write {DEFAULT_CONFIG}"))?;
            console.say(format_args!("Wrote {DEFAULT_CONFIG}: five nodes on this machine."));
        }
        let file = config::load_ring(config)?;
        let has_secret = self.secret.given()?.is_some();

        process::keep_files_private();
        fs::create_dir_all(&self.data)
            .with_context(|| format!("cannot make the folder {}", self.data.display()))?;
        if !has_secret {
            let path = self.data.join(secret::FILE_NAME);
            secret::ensure_file(&path)?;
            secret::read(&path)?;
            self.secret.secret_file = Some(path);
        }
        let password = self.admin_password(&file)?;

        process::block_on(async {
            let mut signals = StopSignals::catch()?;
            let mut children = Children::new(console.clone());
            let outcome = tokio::select! {
                outcome = self.supervise(console, &file, &mut children, password) => outcome,
                () = signals.next() => Ok(()),
            };
            children.stop(&mut signals).await;
            if outcome.is_ok() {
                console.say(format_args!("\nStopped. The data stays in {}.", typed(&self.data)));
            }
            outcome
        })
    }

    fn config(&self) -> &Path {
        self.config.as_deref().unwrap_or(Path::new(DEFAULT_CONFIG))
    }

    fn log(&self, node: &NodeEntry) -> PathBuf {
        self.data.join(format!("{}.log", node.name))
    }

    /// The password to found the ring with, if it is new and the operator has chosen none.
    fn admin_password(&self, file: &RingFile) -> Result<Option<Unshown>> {
        let is_new =
            !file.nodes.iter().any(|node| self.data.join(&node.name).join("meta.db").exists());
        let unshown = Unshown::load(&self.data);
        match (secret::variable(admin::VARIABLE)?, unshown) {
            (Some(_), Some(unshown)) if is_new => {
                unshown.discard();
                Ok(None)
            }
            (None, None) if is_new => Unshown::generate(&self.data).map(Some),
            (_, unshown) => Ok(unshown),
        }
    }

    /// The command that runs `node`, program first.
    fn command_line(&self, node: &NodeEntry) -> Vec<PathBuf> {
        let mut words = vec![process::own_program(), "run".into()];
        words.extend([
            "--config".into(),
            self.config().into(),
            "--name".into(),
            (&node.name).into(),
        ]);
        words.extend(["--data".into(), self.data.join(&node.name)]);
        if let Some(path) = &self.secret.secret_file {
            words.extend(["--secret-file".into(), path.clone()]);
        }
        words
    }

    /// Ends only with an error: the ring did not start, or no node is left.
    async fn supervise(
        &self,
        console: &Console,
        file: &RingFile,
        children: &mut Children,
        password: Option<Unshown>,
    ) -> Result<()> {
        // One that comes early waits for the nodes to be up, since it would end one that is starting.
        let mut hangups = Hangups::catch()?;
        console.say(format_args!("Starting the ring {:?}…", file.ring));
        for node in &file.nodes {
            let password = password.as_ref().map(|unshown| unshown.password.as_str());
            children.spawn(&self.command_line(node), &self.log(node), password)?;
        }
        let ready = self.wait_until_ready(console, file, children).await?;
        self.welcome(console, file, children, &ready, password).await;

        loop {
            let event = tokio::select! {
                event = children.next() => event.context("every node has stopped")?,
                () = hangups.next() => {
                    children.hang_up();
                    console.say("The nodes are reloading; their logs say what needs a restart.");
                    continue;
                }
            };
            match event {
                Event::Ready(index) => {
                    console.say(format_args!("Node {} is ready.", file.nodes[index].name))
                }
                Event::Ended(index, status) => {
                    let node = &file.nodes[index];
                    let words: Vec<_> = self.command_line(node).iter().map(|w| typed(w)).collect();
                    console.say(format_args!(
                        "\nNode {} has stopped ({status}); its log is {}. To start it again:\n  {}",
                        node.name,
                        typed(&self.log(node)),
                        words.join(" ")
                    ));
                }
            }
        }
    }

    /// Gives the indices of the ready nodes: all, but for any that are suspended or were removed.
    async fn wait_until_ready(
        &self,
        console: &Console,
        file: &RingFile,
        children: &mut Children,
    ) -> Result<Vec<usize>> {
        let mut ready = Vec::new();
        let mut deadline = Instant::now() + PATIENCE;
        loop {
            let event = tokio::select! {
                event = children.next() => event.context("every node has stopped")?,
                () = sleep_until(deadline) => {
                    if !ready.is_empty() {
                        return Ok(ready);
                    }
                    let log = self.log(&file.nodes[0]);
                    console.say(format_args!("Still waiting. {}: {}", typed(&log), children::last_line(&log)));
                    deadline = Instant::now() + PATIENCE;
                    continue;
                }
            };
            match event {
                Event::Ready(index) => ready.push(index),
                Event::Ended(_, status) if status.success() => {}
                Event::Ended(index, status) => {
                    let node = &file.nodes[index];
                    let last_line = children::last_line(&self.log(node));
                    let cause = last_line.trim_start_matches("ringbox-node: ");
                    bail!("node {} did not start ({status}): {cause}", node.name);
                }
            }
            let is_awaited = |index| children.pid(index).is_some() && !ready.contains(&index);
            if !ready.is_empty() && !(0..file.nodes.len()).any(is_awaited) {
                return Ok(ready);
            }
            deadline = Instant::now() + PATIENCE;
        }
    }

    async fn welcome(
        &self,
        console: &Console,
        file: &RingFile,
        children: &Children,
        ready: &[usize],
        password: Option<Unshown>,
    ) {
        console.say(format_args!("\nThe ring {:?} is ready.\n", file.ring));
        let name_width = file.nodes.iter().map(|node| node.name.len()).max().unwrap_or(0);
        let mut urls = Vec::new();
        for (index, node) in file.nodes.iter().enumerate() {
            let state = match children.pid(index) {
                Some(pid) if ready.contains(&index) => format!("pid {pid}"),
                Some(pid) => format!("pid {pid}, not ready"),
                None => "stopped".to_owned(),
            };
            let (name, url, log) = (&node.name, node.url(), typed(&self.log(node)));
            console.say(format_args!("  {name:name_width$}  {url}  {state}  log {log}"));
            urls.extend(ready.contains(&index).then_some(url));
        }
        if let Some(password) = password {
            console.say("");
            password.show(console).await;
        }
        let client = client_program();
        console.say(format_args!(
            "\nOpen {} in a browser and sign in as admin, or type in another terminal:\n\n  \
             {client} --node {} login admin\n  \
             {client} upload {}\n  \
             {client} find '*.json'\n  \
             {client} status\n\n\
             Kill a node's pid to see the others carry on. Ctrl-C stops them all.",
            urls.first().map_or("", String::as_str),
            urls.join(","),
            typed(self.config()),
        ));
    }
}

/// How to call the client: by its name if that finds it, or else by its path beside this program.
fn client_program() -> String {
    let beside = process::own_program().with_file_name("ringbox");
    let path = env::var_os("PATH").unwrap_or_default();
    let is_on_path = env::split_paths(&path).any(|folder| folder.join("ringbox") == beside);
    if is_on_path || !beside.exists() { "ringbox".to_owned() } else { typed(&beside) }
}
