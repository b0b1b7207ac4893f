//! Our Sieve beside Dovecot's: the same scripts on the same messages must give the same actions.
//!
//! Left out, and in the unit tests of `ringbox-sieve`, is where we follow the RFCs and Dovecot 2.3
//! does not: it gives `string` the comparator `i;octet`, sorts `[` before the letters, counts an empty
//! group as an address, and takes `${a.b}`. Nor can `sieve-test` be given the null sender.

mod cases;

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::Command;

use cases::{MAILS, Mail};
use ringbox_sieve::{EXTENSIONS, Message, Script, Surroundings, limits};
use tempfile::TempDir;

/// Each sets a flag, and Dovecot keeps only so many.
const TESTS_IN_A_SCRIPT: usize = 400;
const NOBODY: u32 = 65534;

#[derive(Debug, PartialEq)]
enum Verdict {
    /// With the line of the first error.
    Refused(u32),
    Failed,
    /// Each in a line of our own making.
    Actions(BTreeSet<String>),
}

fn store(mailbox: &str, create: bool, flags: &[impl AsRef<str>]) -> Vec<String> {
    let mailbox = if mailbox.eq_ignore_ascii_case("INBOX") { "INBOX" } else { mailbox };
    let flags = flags.iter().map(|it| format!("flag {mailbox} {}", it.as_ref().to_lowercase()));
    let made = create.then(|| format!("create {mailbox}"));
    flags.chain(made).chain([format!("store {mailbox}")]).collect()
}

fn ours(script: &str, mail: &Mail) -> Verdict {
    let script = match Script::compile(script) {
        Ok(script) => script,
        Err(error) => return Verdict::Refused(error.line),
    };
    let raw = mail.text.replace('\n', "\r\n");
    let message = Message::new(raw.as_bytes(), mail.sender, mail.recipient);
    let around = Surroundings { now: jiff::Timestamp::now(), mailboxes: &[] };
    let Ok(actions) = script.run(&message, &around) else { return Verdict::Failed };
    let mut all = BTreeSet::new();
    all.extend(actions.filings.iter().flat_map(|it| store(&it.mailbox, it.create, &it.flags)));
    // A copy that is filed in INBOX stands for the implicit keep too.
    all.extend(actions.implicit_keep.iter().flat_map(|flags| store("INBOX", false, flags)));
    all.extend(actions.redirects.iter().map(|it| format!("redirect <{}>", it.address)));
    all.extend(actions.reject.map(|reason| format!("reject {reason}")));
    if let Some(vacation) = actions.vacation {
        all.insert(format!("seconds {}", vacation.days * 86_400));
        all.extend(vacation.subject.map(|subject| format!("subject {subject}")));
        all.extend(vacation.from.map(|from| format!("from {from}")));
        all.insert(format!("reply {}", vacation.text));
    }
    Verdict::Actions(all)
}

struct Dovecot {
    folder: TempDir,
    compared: usize,
    differences: Vec<String>,
}

impl Dovecot {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let (path, owner) = (folder.path().display(), folder.path().metadata().unwrap());
        // It will not run as root.
        let (uid, gid) =
            if owner.uid() == 0 { (NOBODY, NOBODY) } else { (owner.uid(), owner.gid()) };
        fs::set_permissions(folder.path(), Permissions::from_mode(0o777)).unwrap();
        let settings = format!(
            "mail_uid = {uid}\nmail_gid = {gid}\nfirst_valid_uid = 1\nssl = no\n\
             base_dir = {path}/run\nmail_location = maildir:{path}/mail\n\
             postmaster_address = postmaster@ring.test\n\
             namespace inbox {{\ninbox = yes\nseparator = /\n}}\n\
             plugin {{\nsieve_max_redirects = {}\n}}\n",
            limits::REDIRECTS
        );
        fs::write(folder.path().join("dovecot.conf"), settings).unwrap();
        Self { folder, compared: 0, differences: Vec::new() }
    }

    fn run(&self, script: &str, mail: &Mail) -> Verdict {
        let folder = self.folder.path();
        fs::write(folder.join("script.sieve"), script).unwrap();
        fs::write(folder.join("mail.eml"), mail.text.replace('\n', "\r\n")).unwrap();
        let mut command = Command::new("sieve-test");
        command.current_dir(folder).env("HOME", folder).env("TZ", "UTC");
        command.args(["-C", "-c", "dovecot.conf", "-f", mail.sender]);
        command.args(["-a", mail.recipient, "script.sieve", "mail.eml"]);
        let output = command.output().expect("sieve-test, of the package dovecot-sieve");
        let [said, errors] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
        if errors.contains("final result: success") {
            Verdict::Actions(actions_in(&said))
        } else if errors.contains("final result: failed") {
            Verdict::Failed
        } else {
            let first = errors.lines().find(|line| line.contains(": error: "));
            let line =
                first.and_then(|it| it.split_once("line ")?.1.split(':').next()?.parse().ok());
            Verdict::Refused(line.unwrap_or_else(|| panic!("sieve-test said: {errors}")))
        }
    }

    /// `describe` explains an action that only one side has.
    fn compare(&mut self, script: &str, mails: &[Mail], describe: impl Fn(&str) -> String) {
        for (number, mail) in mails.iter().enumerate() {
            self.compared += 1;
            match (ours(script, mail), self.run(script, mail)) {
                (Verdict::Actions(ours), Verdict::Actions(theirs)) => {
                    for action in ours.symmetric_difference(&theirs) {
                        let side = if ours.contains(action) { "we" } else { "they" };
                        let shown = describe(action);
                        self.differences.push(format!("mail {number}, only {side}: {shown}"));
                    }
                }
                (ours, theirs) if ours == theirs => {}
                (ours, theirs) => {
                    let shown = describe("");
                    self.differences.push(format!("mail {number}: {ours:?}, {theirs:?}: {shown}"));
                }
            }
        }
    }

    #[track_caller]
    fn assert_agreed(self) {
        let (count, list) = (self.differences.len(), self.differences.join("\n"));
        assert!(count == 0, "{count} differences in {} runs:\n{list}", self.compared);
    }
}

/// Reads the report that `sieve-test` prints.
fn actions_in(report: &str) -> BTreeSet<String> {
    let (mut all, mut mailbox) = (BTreeSet::new(), "");
    let (before, rest) = report.split_once("\nSTART MESSAGE\n").unwrap_or((report, ""));
    let (reply, after) = rest.rsplit_once("\nEND MESSAGE\n").unzip();
    all.extend(reply.map(|text| format!("reply {text}")));
    for line in before.lines().chain(after.unwrap_or_default().lines()) {
        let (label, value) = line.trim_start().split_once(": ").unwrap_or((line.trim(), ""));
        match label.trim_end() {
            "* store message in folder" => {
                mailbox = value;
                all.extend(store(mailbox, false, &[""; 0]));
            }
            "+ create mailbox if it does not exist" => all.extend(store(mailbox, true, &[""; 0])),
            "+ add IMAP flags" => {
                all.extend(store(mailbox, false, &Vec::from_iter(value.split_whitespace())));
            }
            "* redirect message to" => _ = all.insert(format!("redirect {value}")),
            "* reject message with reason" => _ = all.insert(format!("reject {value}")),
            label @ ("=> seconds" | "=> subject" | "=> from") => {
                all.insert(format!("{} {value}", &label[3..]));
            }
            _ => {}
        }
    }
    all
}

/// But for `ereject`, which Dovecot lacks.
fn with_all_extensions(script: &str) -> String {
    let extensions = Vec::from_iter(EXTENSIONS.into_iter().filter(|name| *name != "ereject"));
    format!("require {extensions:?};\n{script}\n")
}

fn all_tests() -> Vec<String> {
    let mut comparisons = Vec::new();
    for (comparator, relation) in [("ascii-casemap", "ne"), ("octet", "lt")] {
        for kind in [":is", ":contains", ":matches", &format!(":value \"{relation}\"")] {
            let keys = cases::TEXT_KEYS.lines().map(str::to_owned);
            comparisons
                .extend(keys.map(|key| (format!("{kind} :comparator \"i;{comparator}\""), key)));
        }
    }
    for kind in [":value", ":count"] {
        for relation in ["gt", "ge", "lt", "le", "eq", "ne"] {
            let how = format!("{kind} \"{relation}\" :comparator \"i;ascii-numeric\"");
            comparisons.extend(cases::NUMBER_KEYS.map(|key| (how.clone(), format!("{key:?}"))));
        }
    }
    let mut tests = Vec::from_iter(cases::OTHER_TESTS.lines().map(str::to_owned));
    for source in cases::SOURCES.lines() {
        let each = |(how, key): &(String, String)| format!("{} {key}", source.replace('#', how));
        tests.extend(comparisons.iter().map(each));
    }
    for source in cases::BODY_SOURCES.lines() {
        for key in cases::BODY_KEYS {
            tests.push(format!("{} \"{key}\"", source.replace('#', ":contains")));
            let exact = source.replace('#', ":matches :comparator \"i;octet\"");
            tests.push(format!("{exact} \"*{key}*\""));
        }
    }
    tests
}

#[test]
#[ignore = "needs dovecot-sieve"]
fn each_test_holds_on_the_same_messages_as_in_dovecot() {
    let mut dovecot = Dovecot::new();
    for tests in all_tests().chunks(TESTS_IN_A_SCRIPT) {
        let lines =
            tests.iter().zip(0..).map(|(it, at)| format!("if {it} {{addflag \"{at}\";}}\n"));
        dovecot.compare(&with_all_extensions(&String::from_iter(lines)), &MAILS, |action| {
            let at = action.strip_prefix("flag INBOX ").and_then(|at| at.parse::<usize>().ok());
            at.map_or(action, |at| &tests[at]).to_owned()
        });
    }
    dovecot.assert_agreed();
}

#[test]
#[ignore = "needs dovecot-sieve"]
fn actions_and_variables_come_out_as_in_dovecot() {
    let mut dovecot = Dovecot::new();
    let expansions = cases::EXPANSIONS.lines().map(|line| {
        let (commands, words) = line.split_once(" |").unwrap();
        (format!("{commands} vacation \"${{v}} /{words}\";"), true)
    });
    let actions =
        cases::ACTIONS.lines().map(|line| (line.replace('~', "\n"), line.contains("if ")));
    for (script, looks) in expansions.chain(actions) {
        let mails = &MAILS[..if looks { 3 } else { 1 }];
        dovecot.compare(&with_all_extensions(&script), mails, |it| format!("{it:?} by {script}"));
    }
    dovecot.assert_agreed();
}

#[test]
#[ignore = "needs dovecot-sieve"]
fn the_same_scripts_are_refused_at_the_same_line_as_in_dovecot() {
    let mut dovecot = Dovecot::new();
    for line in cases::VERDICTS.lines() {
        dovecot.compare(&line.replace('~', "\n"), &MAILS[..1], |it| format!("{it} {line}"));
    }
    dovecot.assert_agreed();
}
