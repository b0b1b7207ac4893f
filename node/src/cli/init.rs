//! `ringbox-node init`: a `nodes.json` and a secret for real machines. It replaces no file.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use serde_json::json;

use super::doors::{MAIL_PORTS, PEER_PORT};
use super::process::typed;
use super::{DEFAULT_CONFIG, admin, say, secret};
use crate::config::{self, Address};

const PLACEHOLDERS: [&str; 3] = ["a.example.net", "b.example.net", "c.example.net"];
const HTTP_PORT: u16 = 8101;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
ringbox-node init --domain example.org attic=10.0.0.1 cellar=10.0.0.2 shed=10.0.0.3")]
pub struct Init {
    /// The machines, in ring order; with none, three placeholders are written for you to edit
    #[arg(value_name = "[NAME=]HOST")]
    machines: Vec<String>,
    /// The ring's name
    #[arg(long, value_name = "NAME", default_value = "home")]
    ring: String,
    /// A domain to take mail for, which opens the mail ports; can be repeated
    #[arg(long = "domain", value_name = "DOMAIN")]
    domains: Vec<String>,
    /// Have every node use the certificate in cert.pem and its key in key.pem, beside nodes.json
    #[arg(long)]
    tls: bool,
    /// Where to write the description of the ring
    #[arg(long, value_name = "FILE", default_value = DEFAULT_CONFIG)]
    config: PathBuf,
    /// Where to write the secret [default: ring.secret, beside that file]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
}

impl Init {
    pub fn execute(self) -> Result<()> {
        let config = typed(&self.config);
        if self.config.exists() {
            bail!("{config} exists already; edit it, or pass another file as --config");
        }
        let text = self.text()?;
        let file = config::parse_ring(&text, Path::new(""))
            .map_err(|mistake| anyhow!("{}: {}", mistake.key, mistake.problem))?;
        let beside = || self.config.with_file_name(secret::FILE_NAME);
        let secret_path = self.secret_file.clone().unwrap_or_else(beside);
        let is_new = secret::ensure_file(&secret_path)?;
        secret::read(&secret_path)?;
        std::fs::write(&self.config, text).with_context(|| format!("cannot write {config}"))?;

        let secret = typed(&secret_path);
        let verb = if is_new { "the ring's secret to" } else { "kept the secret in" };
        say(format_args!("Wrote {config}, and {verb} {secret}."));
        if self.machines.is_empty() {
            say(format_args!(
                "Put your machines' addresses in {config} in place of *.example.net."
            ));
        }
        if self.tls {
            say("Each machine also needs its cert.pem and key.pem in the same folder.");
        }
        say("Copy both files to every machine, keeping the secret private, and start each node:\n");
        for node in &file.nodes {
            say(format_args!(
                "  ringbox-node run --config {config} --secret-file {secret} --name {} \
                 --data /var/lib/ringbox",
                node.name
            ));
        }
        say(format_args!(
            "\nThe ring is founded when all have met. One node then prints the admin's password,\n\
             unless you choose it by setting {} for the first start.",
            admin::VARIABLE
        ));
        if file.nodes.len() < 3 {
            say(
                "With fewer than three nodes, one failure stops the ring. Add machines when you can.",
            );
        }
        Ok(())
    }

    fn text(&self) -> Result<String> {
        let mut machines: Vec<&str> = self.machines.iter().map(String::as_str).collect();
        if machines.is_empty() {
            machines.extend(PLACEHOLDERS);
        }
        let mut hosts: Vec<String> = Vec::new();
        let mut entries = Vec::new();
        for (index, machine) in machines.into_iter().enumerate() {
            let letter = ('a'..='z').nth(index).map_or_else(|| format!("n{index}"), String::from);
            let (name, host) = machine.split_once('=').unwrap_or((&letter, machine));
            let host = Address::parse_host(host).map_err(|problem| {
                anyhow!("{problem}; give each machine as HOST or NAME=HOST, with no port")
            })?;
            let neighbours = hosts.iter().filter(|other| **other == host).count();
            entries.push(self.entry(name, &host, u16::try_from(neighbours)?)?);
            hosts.push(host);
        }
        Ok(format!(
            "{{\n  \"ring\": {},\n  \"domains\": {},\n  \"nodes\": [\n{}\n  ],\n  \
             \"signup\": \"invite\"\n}}\n",
            json!(self.ring),
            json!(self.domains),
            entries.join(",\n")
        ))
    }

    /// A node with `neighbours` before it on the same host takes later ports, and none for mail.
    fn entry(&self, name: &str, host: &str, neighbours: u16) -> Result<String> {
        let at =
            |port: u16| Address { host: host.to_owned(), port: port.saturating_add(neighbours) };
        let (peer, http) = (at(PEER_PORT), at(HTTP_PORT));
        let mut entry =
            format!(r#"    {{"name": {}, "peer": "{peer}", "http": "{http}""#, json!(name));
        // A name may mean a loopback address on the machine itself, or a router in front of it.
        if peer.ip().is_none() && !peer.is_loopback() {
            entry.push_str(r#", "bind": "0.0.0.0""#);
        }
        if self.tls {
            entry.push_str(",\n     \"tls\": {\"cert\": \"cert.pem\", \"key\": \"key.pem\"}");
        }
        if !self.domains.is_empty() && neighbours == 0 {
            for (key, port) in MAIL_PORTS {
                let gap = if matches!(key, "smtp" | "imap") { "\n     " } else { " " };
                write!(entry, r#",{gap}"{key}": "{}""#, at(port))?;
            }
        }
        Ok(entry + "}")
    }
}
