//! DKIM (RFC 6376): one RSA key a domain, made on first need and kept in the ring.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use mail_auth::common::crypto::{RsaKey, Sha256};
use mail_auth::common::headers::HeaderWriter;
use mail_auth::dkim::generate::DkimKeyPair;
use mail_auth::dkim::{Canonicalization, DkimSigner};
use prost::Message;
use ringbox_message::Header;
use ringbox_proto::pb::outbox as pb;
use ringbox_store::{Batch, Ctx, Error as StoreError, Range};

use super::{Error, Outbox, Result, off_thread};

const ROW: &str = "dkim";
const SELECTOR: &str = "ringbox";
const KEY_BITS: usize = 2048;
/// A field that is absent is signed as absent. `From` is named twice so that none can be added.
const SIGNED_FIELDS: [&str; 14] = [
    "From",
    "From",
    "To",
    "Cc",
    "Reply-To",
    "Subject",
    "Date",
    "Message-ID",
    "In-Reply-To",
    "References",
    "MIME-Version",
    "Content-Type",
    "Content-Transfer-Encoding",
    "Sender",
];
/// Signed only where a message has them, since a mailing list may add them later. RFC 8058 §4 asks
/// for the first two.
const SIGNED_IF_THERE: [&str; 11] = [
    "List-Unsubscribe",
    "List-Unsubscribe-Post",
    "List-Id",
    "List-Post",
    "Auto-Submitted",
    "Resent-From",
    "Resent-Sender",
    "Resent-To",
    "Resent-Cc",
    "Resent-Date",
    "Resent-Message-ID",
];

pub struct DkimKey {
    domain: String,
    key: pb::DkimKey,
}

impl DkimKey {
    /// The name of the TXT record that publishes it.
    pub fn record_name(&self) -> String {
        format!("{}._domainkey.{}", self.key.selector, self.domain)
    }

    pub fn record_value(&self) -> String {
        format!("v=DKIM1; k=rsa; p={}", BASE64_STANDARD.encode(&self.key.public))
    }

    /// A secret for another `purpose`, which all nodes share and which ends with this key.
    pub(crate) fn derive(&self, purpose: &str) -> [u8; 32] {
        blake3::derive_key(purpose, &self.key.rsa_private)
    }

    /// The `DKIM-Signature` field for a message.
    pub(crate) fn sign(&self, message: &[u8]) -> mail_auth::Result<String> {
        #[expect(deprecated, reason = "its successor takes a type of a crate that we do not use")]
        let key = RsaKey::<Sha256>::from_der(&self.key.rsa_private)?;
        let header = Header::exact(message);
        let present = SIGNED_IF_THERE.into_iter().filter(|name| header.has(name));
        let signer = DkimSigner::from_key(key)
            .domain(&self.domain)
            .selector(&self.key.selector)
            .headers(SIGNED_FIELDS.into_iter().chain(present))
            .header_canonicalization(Canonicalization::Relaxed)
            // mail-auth's relaxed form is wrong for a body that ends in lines of blanks.
            .body_canonicalization(Canonicalization::Simple);
        Ok(signer.sign(message)?.to_header())
    }
}

impl Outbox {
    /// The key of one of the ring's domains. Of nodes that make one at once, the first wins.
    pub async fn dkim_key(&self, ctx: &Ctx, domain: &str) -> Result<DkimKey> {
        if let Some(key) = self.stored_key(ctx, domain).await? {
            return Ok(key);
        }
        let _one_at_a_time = self.making_key.lock().await;
        loop {
            if let Some(key) = self.stored_key(ctx, domain).await? {
                return Ok(key);
            }
            let pair = off_thread(|| DkimKeyPair::generate_rsa(KEY_BITS)).await?;
            let pair = pair.map_err(|error| Error::fault("cannot make a DKIM key", error))?;
            let key = pb::DkimKey {
                selector: SELECTOR.to_owned(),
                rsa_private: Bytes::copy_from_slice(pair.private_key()),
                public: subject_public_key_info(pair.public_key()).into(),
            };
            let mut batch = Batch::new();
            batch.expect_absent(domain.to_owned());
            batch.put(domain.to_owned(), key.encode_to_vec());
            match self.store.write(ctx, ROW, batch).await {
                Ok(_) | Err(StoreError::Conflict(_)) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// Drops every domain's key. The next use makes a new one, for the same DNS record.
    pub async fn drop_dkim_keys(&self, ctx: &Ctx) -> Result<()> {
        let mut batch = Batch::new();
        batch.delete_range(Range::all());
        Ok(self.store.write(ctx, ROW, batch).await.map(drop)?)
    }

    async fn stored_key(&self, ctx: &Ctx, domain: &str) -> Result<Option<DkimKey>> {
        let Some(cell) = self.store.get(ctx, ROW, domain.to_owned()).await? else {
            return Ok(None);
        };
        let key = pb::DkimKey::decode(cell.value)
            .map_err(|error| Error::fault("a stored DKIM key is damaged", error))?;
        Ok(Some(DkimKey { domain: domain.to_owned(), key }))
    }
}

/// Wraps a PKCS #1 public key of 256 bytes or more in the form that verifiers expect.
fn subject_public_key_info(pkcs1: &[u8]) -> Vec<u8> {
    const RSA_ENCRYPTION: &[u8] = b"\x30\x0d\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01\x05\x00";
    let der = |tag: u8, parts: [&[u8]; 2]| {
        let length = (parts[0].len() + parts[1].len()) as u16;
        [&[tag, 0x82], &length.to_be_bytes()[..], parts[0], parts[1]].concat()
    };
    der(0x30, [RSA_ENCRYPTION, &der(0x03, [&[0], pkcs1])])
}
