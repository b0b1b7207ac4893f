//! A property, how inputs are made for it, and how libFuzzer is pointed at several.

pub struct Property {
    pub name: &'static str,
    /// Panics if the property does not hold. Says whether the input put it to the test, as one that
    /// the parser refuses does not.
    pub check: fn(&[u8]) -> bool,
    /// Inputs to start from, each of which puts it to the test.
    pub seeds: &'static [&'static str],
    /// Pieces of the parser's language, with `|` between them.
    pub words: &'static str,
}

/// One change to an input. Any numbers will do.
#[derive(Clone, Copy, Debug)]
pub struct Edit {
    pub kind: u8,
    pub place: u16,
    pub choice: u8,
}

impl Property {
    pub fn edit(&self, input: &mut Vec<u8>, Edit { kind, place, choice }: Edit) {
        let (at, choice) = (usize::from(place) % (input.len() + 1), usize::from(choice));
        let word = self.words.split('|').cycle().nth(choice).unwrap_or_default().as_bytes();
        let end = input.len().min(at + 1 + choice % 12);
        let (replaced, bytes) = match kind % 32 {
            0..16 => (at..at, word.to_vec()),
            16..20 => (at..end, word.to_vec()),
            20..24 => (at..end, Vec::new()),
            24..27 => (at..at, vec![choice as u8]),
            27..29 => (at..at, input[at..end].to_vec()),
            29..31 => (at..at, self.seed(choice).to_vec()),
            // Reaches the limits of length and nesting.
            _ => (at..at, word.repeat(2 << (kind / 32))),
        };
        input.splice(replaced, bytes);
    }

    pub fn seed(&self, choice: usize) -> &'static [u8] {
        self.seeds[choice % self.seeds.len()].as_bytes()
    }
}

/// Properties that are fuzzed together. An input's first byte says which the rest is for.
pub struct Target(pub &'static [Property]);

impl Target {
    pub fn check(&self, input: &[u8]) {
        if let Some((&first, rest)) = input.split_first() {
            (self.property(first).check)(rest);
        }
    }

    /// Gives the fuzzer the seeds and the words, so that it needs no corpus and no dictionary.
    /// `None` leaves this turn to its own mutations.
    pub fn mutated(&self, input: &[u8], random: u32) -> Option<Vec<u8>> {
        let spread = u64::from(random).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let [turn, kind, high, low, choice, ..] = spread.to_be_bytes();
        let (first, rest) = match input.split_first().filter(|_| turn > 0) {
            None => (kind, self.property(kind).seed(choice.into()).to_vec()),
            Some(_) if turn % 2 == 0 => return None,
            Some((&first, rest)) => {
                let (mut rest, place) = (rest.to_vec(), u16::from_be_bytes([high, low]));
                self.property(first).edit(&mut rest, Edit { kind, place, choice });
                (first, rest)
            }
        };
        Some([&[first], &rest[..]].concat())
    }

    fn property(&self, first: u8) -> &Property {
        &self.0[usize::from(first) % self.0.len()]
    }
}

/// The program of one target. Built without cargo-fuzz, it checks the files that it is given.
#[macro_export]
macro_rules! target {
    ($name:ident) => {
        use $crate::targets::$name as TARGET;

        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_target!(|input: &[u8]| TARGET.check(input));

        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_mutator!(|room: &mut [u8], size: usize, most: usize, random: u32| {
            match TARGET.mutated(&room[..size], random).filter(|input| input.len() <= most) {
                Some(input) => {
                    room[..input.len()].copy_from_slice(&input);
                    input.len()
                }
                None => libfuzzer_sys::fuzzer_mutate(room, size, most),
            }
        });

        #[cfg(not(fuzzing))]
        fn main() -> std::io::Result<()> {
            for file in std::env::args_os().skip(1) {
                TARGET.check(&std::fs::read(file)?);
            }
            Ok(())
        }
    };
}
