//! Tries each property on its seeds, and on the same few hundred edits of them in every run.
//! `PROPTEST_RNG_SEED` and `PROPTEST_CASES` try others, and more.

use std::cell::Cell;

use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestError, TestRunner};
use ringbox_fuzz::{Edit, Property, targets};

const CASES: u32 = 1000;

fn config() -> ProptestConfig {
    let mut config = ProptestConfig { failure_persistence: None, ..ProptestConfig::default() };
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = CASES;
    }
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    config
}

fn try_property(property: &Property) {
    let name = property.name;
    for seed in property.seeds {
        assert!((property.check)(seed.as_bytes()), "{name}: the seed {seed:?} is refused");
    }
    let edit =
        any::<(u8, u16, u8)>().prop_map(|(kind, place, choice)| Edit { kind, place, choice });
    let inputs = (any::<u8>(), prop::collection::vec(edit, 1..6)).prop_map(|(seed, edits)| {
        let mut input = property.seed(seed.into()).to_vec();
        edits.into_iter().for_each(|edit| property.edit(&mut input, edit));
        input
    });
    let tested = Cell::new(0);
    let outcome = TestRunner::new(config()).run(&inputs, |input| {
        tested.set(tested.get() + u32::from((property.check)(&input)));
        Ok(())
    });
    if let Err(TestError::Fail(why, input)) = &outcome {
        panic!("{name}: not so for b\"{}\": {why}", input.escape_ascii());
    }
    outcome.unwrap();
    assert!(tested.get() >= config().cases / 50, "{name}: only {} inputs tried it", tested.get());
}

macro_rules! tests {
    ($($test:ident: $target:ident,)*) => {$(
        #[test]
        fn $test() {
            targets::$target.0.iter().for_each(try_property);
        }
    )*};
}

tests! {
    paths: PATHS,
    webdav: WEBDAV,
    http: HTTP,
    smtp: SMTP,
    imap_commands: IMAP_COMMANDS,
    search: SEARCH,
    imap_mime: IMAP_MIME,
    mime: MIME,
    html: HTML,
    addresses: ADDRESSES,
    mail_files: MAIL_FILES,
    config_file: CONFIG,
    spam: SPAM,
    reports: REPORTS,
    sending: SENDING,
    sieve: SIEVE,
}
