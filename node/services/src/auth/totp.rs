//! Two-step verification: time-based codes (RFC 6238) and recovery codes. Each works once.

use std::net::IpAddr;

use bytes::Bytes;
use ringbox_proto::pb::accounts as pb;
use ringbox_store::Ctx;

use super::secret::{BASE32, typed_code, typed_digest};
use super::{Auth, AuthError, Caller, limits};

const SECRET_BYTES: usize = 20;
const RECOVERY_CODE_GROUPS: usize = 4;

impl Auth {
    /// Gives a new secret, in base32. Nothing changes until [`Self::confirm_totp`].
    pub async fn offer_totp(
        &self,
        ctx: &Ctx,
        caller: &Caller,
        password: &str,
        address: IpAddr,
    ) -> Result<String, AuthError> {
        let id = self.confirm_password(ctx, caller, password, address).await?.id;
        let secret: [u8; SECRET_BYTES] = rand::random();
        let offer = |record: &mut pb::Account, _: &mut _| {
            if record.totp.is_some() {
                let message = "two-step verification is on already; turn it off first";
                return Err(AuthError::conflict("totp_on", message));
            }
            record.offered_totp_secret = Bytes::copy_from_slice(&secret);
            Ok(())
        };
        self.records.change(ctx, id, offer).await?;
        Ok(base32(&secret))
    }

    /// Turns two-step verification on if `code` is of the offered secret. Gives the recovery codes.
    pub async fn confirm_totp(
        &self,
        ctx: &Ctx,
        caller: &Caller,
        code: &str,
    ) -> Result<Vec<String>, AuthError> {
        caller.require_person()?;
        let (codes, digests) = recovery_codes();
        let turn_on = |record: &mut pb::Account, batch: &mut _| {
            caller.vouch(record, batch)?;
            let secret = std::mem::take(&mut record.offered_totp_secret);
            if secret.is_empty() {
                let message = "no secret is waiting to be confirmed; start the set-up again";
                return Err(AuthError::conflict("totp_not_offered", message));
            }
            let last_step = step_of(&secret, code, self.store.date_ms()).ok_or_else(|| {
                let message = "the code is wrong; check the clock of the device that shows it";
                AuthError::invalid("wrong_code", message)
            })?;
            record.totp = Some(pb::Totp { secret, last_step, recovery_digests: digests.clone() });
            Ok(())
        };
        self.records.change(ctx, caller.account.id, turn_on).await?;
        Ok(codes)
    }

    pub async fn disable_totp(
        &self,
        ctx: &Ctx,
        caller: &Caller,
        password: &str,
        address: IpAddr,
    ) -> Result<(), AuthError> {
        let id = self.confirm_password(ctx, caller, password, address).await?.id;
        let turn_off = |record: &mut pb::Account, batch: &mut _| {
            record.totp = None;
            caller.vouch(record, batch)
        };
        self.records.change(ctx, id, turn_off).await.map(drop)
    }

    /// Gives new recovery codes, in place of all the old ones.
    pub async fn renew_recovery_codes(
        &self,
        ctx: &Ctx,
        caller: &Caller,
        password: &str,
        address: IpAddr,
    ) -> Result<Vec<String>, AuthError> {
        let id = self.confirm_password(ctx, caller, password, address).await?.id;
        let (codes, digests) = recovery_codes();
        let renew = |record: &mut pb::Account, batch: &mut _| {
            let off = || AuthError::conflict("totp_off", "two-step verification is off");
            record.totp.as_mut().ok_or_else(off)?.recovery_digests.clone_from(&digests);
            caller.vouch(record, batch)
        };
        self.records.change(ctx, id, renew).await?;
        Ok(codes)
    }
}

/// Marks an authenticator's code or a recovery code as used, if it is good.
pub(super) fn spend(totp: &mut pb::Totp, code: &str, date_ms: i64) -> bool {
    if let Some(step) = step_of(&totp.secret, code, date_ms).filter(|&step| step > totp.last_step) {
        totp.last_step = step;
        return true;
    }
    let (digest, before) = (typed_digest(code), totp.recovery_digests.len());
    totp.recovery_digests.retain(|unused| digest != **unused);
    totp.recovery_digests.len() < before
}

/// The time step, at most one from the present, whose code this is.
fn step_of(secret: &[u8], code: &str, date_ms: i64) -> Option<u64> {
    let secret = totp_rs::Secret::new_stack(secret.try_into().ok()?);
    let builder = totp_rs::Builder::new().with_digits(6).with_step_duration(30).with_skew(1);
    let totp = builder.with_secret(secret).build().ok()?;
    totp.check(code.replace(' ', "").trim(), u64::try_from(date_ms / 1000).ok()?)
}

fn recovery_codes() -> (Vec<String>, Vec<Bytes>) {
    let with_digest = |code: String| {
        let digest = Bytes::copy_from_slice(typed_digest(&code).as_bytes());
        (code, digest)
    };
    (0..limits::RECOVERY_CODES).map(|_| with_digest(typed_code(RECOVERY_CODE_GROUPS))).unzip()
}

/// Five bytes make eight letters, so a secret needs no padding.
fn base32(secret: &[u8; SECRET_BYTES]) -> String {
    let letters = secret.chunks(5).flat_map(|group| {
        let bits = group.iter().fold(0_u64, |bits, &byte| bits << 8 | u64::from(byte));
        (0..8).rev().map(move |place| BASE32[(bits >> (5 * place)) as usize % BASE32.len()])
    });
    letters.map(|letter| char::from(letter.to_ascii_uppercase())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The secret of RFC 6238, appendix B.
    const SECRET: &[u8; SECRET_BYTES] = b"12345678901234567890";

    #[test]
    fn a_secret_is_shown_in_base32() {
        assert_eq!(base32(SECRET), "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ");
    }

    #[test]
    fn a_code_holds_for_one_step_either_way_and_only_once() {
        let fresh = pb::Totp { secret: Bytes::from_static(SECRET), ..Default::default() };
        let at_ms = 1_111_111_109_000;
        for (offset_ms, good) in
            [(-60_000, false), (-30_000, true), (30_000, true), (60_000, false)]
        {
            assert_eq!(
                spend(&mut fresh.clone(), "081 804", at_ms + offset_ms),
                good,
                "{offset_ms}"
            );
        }
        let mut totp = fresh;
        assert!(spend(&mut totp, "081804", at_ms));
        assert!(!spend(&mut totp, "081804", at_ms));
    }
}
