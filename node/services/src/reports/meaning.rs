//! What a source's numbers and a TLS failure mean, in words for the admin.

use ringbox_proto::api::reports::{DmarcCounts, DmarcSource, SourceKind};

/// `is_forwarder` says that some receiver took it for one.
pub(super) fn of_source(
    source: &DmarcSource,
    is_own: bool,
    is_forwarder: bool,
) -> (SourceKind, &'static str) {
    use SourceKind::{Allowed, Forwarder, OtherService, Own, OwnFailing, Unknown};
    let DmarcCounts { passed, failed, dkim_passed, spf_passed, .. } = source.messages;
    match () {
        () if source.address.is_none() => {
            (Unknown, "These servers were not named in the reports, or were too many to list.")
        }
        () if is_own && failed > 0 => (
            OwnFailing,
            "This is the ring, and some of its mail failed both DKIM and SPF. Check the domain's DNS records.",
        ),
        () if is_own && dkim_passed == 0 => (
            OwnFailing,
            "This is the ring, and its signatures fail, so its mail fails once it is forwarded. Check the DKIM record.",
        ),
        // Bounces have no sender for SPF to judge, so some failures of it are usual.
        () if is_own && spf_passed == 0 => (
            OwnFailing,
            "This is the ring, and its mail passes by DKIM alone. Check that the SPF record covers this address.",
        ),
        () if is_own => (Own, "This is the ring, and its mail passes."),
        () if spf_passed > failed => (
            Allowed,
            "The domain's SPF record allows this server, as it does a relay or a service that sends for you.",
        ),
        () if passed > failed => (
            Forwarder,
            "Its mail passes by the domain's signature alone. It forwards your mail, or is a relay that the SPF record lacks.",
        ),
        () if is_forwarder => (
            Forwarder,
            "A forwarder or a mailing list changed your mail, which broke its signature. Only they can mend that.",
        ),
        () if !source.vouched_by.is_empty() => (
            OtherService,
            "It sends in the domain's name, but proves only another. If it is a service that you use, \
             publish its DKIM record or add it to SPF. If not, it is a mailing list or a forger.",
        ),
        () => (
            Unknown,
            "It sends in the domain's name and proves nothing. Unless it is a machine of yours, it is a \
             forger, and DMARC is doing its job.",
        ),
    }
}

/// RFC 8460 §4.3.
pub(super) fn of_failure(result: &str) -> &'static str {
    match result {
        "starttls-not-supported" => {
            "The sender was not offered STARTTLS. The ring always offers it, so a firewall or a proxy \
             takes it away, or the MX record leads elsewhere."
        }
        "certificate-host-mismatch" => {
            "The certificate is not for the MX host's name, or the MTA-STS policy does not list that \
             host. Run `ringbox doctor`."
        }
        "certificate-expired" => "The certificate had expired. Run `ringbox doctor`.",
        "certificate-not-trusted" => {
            "No public authority vouches for the certificate. Set `acme.email` to get one that senders trust."
        }
        "sts-policy-fetch-error" => {
            "The MTA-STS policy could not be fetched. See that the name mta-sts leads to the ring, and \
             that port 443 is open to the internet."
        }
        "sts-policy-invalid" => {
            "What was fetched is no MTA-STS policy, so the name mta-sts may lead to another web server."
        }
        "sts-webpki-invalid" => "The name mta-sts has no certificate that senders trust.",
        "tlsa-invalid" | "dane-required" => {
            "The MX host's TLSA record is missing or does not fit its certificate. The ring changes \
             its key at each renewal, so a record must not name the key."
        }
        "dnssec-invalid" => "The domain's DNSSEC signatures are broken. Ask your DNS provider.",
        _ => "The TLS handshake failed for another reason, which the details may give.",
    }
}
