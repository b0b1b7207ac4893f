//! The checks of what an enforced MTA-STS policy needs: senders hold mail back if any of it lacks.

use ringbox_node_base::App;
use ringbox_node_base::config::StsMode;
use ringbox_proto::api::care::CheckState::{Failed, Warning};

use super::Area;
use crate::dns::mta_sts::{HOST, Policy};

const GO_BACK: &str = "Until then, run `ringbox settings set mail.mta_sts=testing`, and publish the new `_mta-sts` record.";

pub(super) async fn check(app: &App, domains: &[String], area: &mut Area) {
    let policy = Policy::of(app);
    if policy.mode != StsMode::Enforce {
        return;
    }
    let (shown, files) = (app.tls.shown(), app.tls.own_facts().filter(|_| app.tls.has_files()));
    // Other nodes' files are not known here, and neither is who vouches for this one's.
    let has_no_files = app.nodes().iter().all(|node| node.tls_files().is_none());
    for host in policy.hosts.iter().filter(|it| has_no_files && !shown.public.contains_key(*it)) {
        area.add(
            Failed,
            format!("MTA-STS is enforced, but {host} has no public certificate, so senders will not deliver to it."),
            format!("Run `ringbox settings set acme.email=YOU`. {GO_BACK}"),
        );
    }
    for domain in domains {
        let published = app.dns.exchangers(domain).await.unwrap_or_default();
        for (_, host) in published.iter().filter(|(_, host)| !policy.hosts.contains(host)) {
            area.add(
                Failed,
                format!("The MX host {host} of {domain} is not in the MTA-STS policy, so senders will not use it."),
                format!("Publish the MX records that `ringbox dns` lists, and no others. {GO_BACK}"),
            );
        }
        let name = format!("{HOST}.{domain}");
        let is_covered =
            shown.public.contains_key(&name) || files.as_ref().is_some_and(|it| it.covers(&name));
        if !is_covered && app.settings.get().trusted_proxies.is_empty() {
            area.add(
                Warning,
                format!("{name} has no public certificate, so senders ignore the MTA-STS policy."),
                "With `acme`, the ring gets one once that name is in the DNS. With files, add the name to them.",
            );
        }
    }
}
