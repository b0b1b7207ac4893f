//! Puts a node together: each service over the store, with its part of the settings.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ringbox_node_base::config::Config;
use ringbox_node_base::dns::Resolver;
use ringbox_node_base::monitor::Monitor;
use ringbox_node_base::room::Room;
use ringbox_node_base::sockets::Sockets;
use ringbox_node_base::spam_checks::Checks;
use ringbox_node_base::tls::Tls;
use ringbox_node_base::{App, Node};
use ringbox_services::Live;
use ringbox_services::auth::{Auth, AuthSettings};
use ringbox_services::delivery::{Delivery, DeliverySettings, Services};
use ringbox_services::drive::Drive;
use ringbox_services::kv::Kv;
use ringbox_services::mail::{self, Mail, MailSettings};
use ringbox_services::outbox::Outbox;
use ringbox_services::reports::Reports;
use ringbox_services::ring_records::RingRecords;
use ringbox_services::rules::Rules;
use ringbox_services::spam::Spam;
use ringbox_store::Store;

/// Starts the services and their background jobs.
pub async fn start(
    config: Config,
    tls: Tls,
    store: Store,
    monitor: Monitor,
) -> reqwest::Result<App> {
    let links_client = links_client(&config)?;
    let aliases = config.mail.aliases.clone();
    let auth = Auth::start(store.clone(), AuthSettings { signup: config.signup, aliases });
    let kv = Kv::new(store.clone(), auth.clone(), config.tables);
    ringbox_node_web::answer_peers(&store);
    let drive = Drive::start(store.clone(), auth.clone(), config.drive.clone());
    let room = Room::measure();
    let accepted_bytes = room.percent_of_memory(mail::limits::ACCEPTED_PERCENT);
    if accepted_bytes < config.mail.max_size_bytes {
        tracing::warn!(
            "this node has too little memory for mail.max_size, and takes messages of up to \
                 {accepted_bytes} bytes"
        );
    }
    let mail_settings = MailSettings {
        domains: config.domains.clone(),
        aliases: config.mail.aliases.clone(),
        max_message_bytes: config.mail.max_size_bytes.min(accepted_bytes),
        max_parsed_bytes: room.percent_of_memory(mail::limits::PARSED_PERCENT),
        quota_bytes: config.mail.quota_bytes,
    };
    let mail = Mail::start(store.clone(), auth.clone(), mail_settings);
    let outbox = Outbox::start(store.clone(), mail.clone(), config.mail.queue.clone());
    let dns = Arc::new(Resolver::new(config.mail.dns.clone()));
    let delivery_settings = DeliverySettings {
        host: config.host_name_of(&config.node),
        ring_hosts: config.nodes.iter().map(|node| config.host_name_of(node)).collect(),
        send_limit: config.mail.send_limit,
    };
    let checks = Arc::new(Checks::new(dns.clone()));
    let spam = Spam::start(store.clone(), mail.clone(), checks, config.mail.spam.clone());
    let rules = Rules::start(store.clone());
    let reports = Reports::start(store.clone(), mail.clone());
    let records = RingRecords::start(store.clone()).await;
    let services = Services {
        auth: auth.clone(),
        records: records.clone(),
        mail: mail.clone(),
        outbox: outbox.clone(),
        spam: spam.clone(),
        rules: rules.clone(),
        reports: reports.clone(),
    };
    let delivery =
        Arc::new(Delivery::start(store.clone(), services, dns.clone(), delivery_settings));
    ringbox_services::composer::start(&store, auth.clone(), mail.clone(), delivery.clone());
    ringbox_services::erasure::start(&store);
    let app = Arc::new(Node {
        sockets: Sockets::measure(config.node.ports().filter(|(key, _)| *key != "peer").count()),
        settings: Live::new(Arc::new(config.file.clone())),
        parse_settings: crate::config::parse_merged,
        send_now: |app, from, to, raw| Box::pin(ringbox_node_smtp::send_now(app, from, to, raw)),
        records,
        config,
        tls,
        store,
        auth,
        kv,
        drive,
        mail,
        outbox,
        spam,
        rules,
        reports,
        delivery,
        dns,
        monitor,
        room,
        links_client,
        has_admin: AtomicBool::new(false),
    });
    ringbox_care::start(&app).await;
    Ok(app)
}

fn links_client(config: &Config) -> reqwest::Result<reqwest::Client> {
    let builder = reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
    // A machine with no certificate authorities installed can run a node that needs none.
    if config.links.iter().any(|link| link.url.scheme() == "https") {
        builder.build()
    } else {
        builder.tls_certs_only([]).build()
    }
}
