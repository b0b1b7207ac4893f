use super::counts::{Count, Counts};
use super::model::Learnt;
use super::*;

const EVERYDAY: &str = "the and you for with this that have your from will our are not can now";
const WORK: &str = "meeting agenda minutes budget draft review schedule quarter report invoice \
    colleague project deadline contract notes lunch office printer slides holiday";
const PILLS: &str = "cheap pills pharmacy discount viagra winner casino bonus unsubscribe offer \
    million prize click guaranteed miracle loans urgent lottery bitcoin singles";

/// Forty words of a topic among as many everyday ones. Each number gives another message.
fn letter(topic: &str, number: usize) -> String {
    let pick = |words: &'_ str, place: usize| {
        let words: Vec<_> = words.split_whitespace().collect();
        let lot = words::hash(0, &[&number.to_string(), &place.to_string()]);
        words[lot as usize % words.len()].to_owned()
    };
    let text: Vec<_> = (0..40).flat_map(|at| [pick(topic, at), pick(EVERYDAY, at + 50)]).collect();
    format!("From: <x@far.test>\r\nSubject: {}\r\n\r\n{}\r\n", text[0], text.join(" "))
}

fn features(topic: &str, number: usize) -> Features {
    Features::of(letter(topic, number).as_bytes(), None)
}

fn taught(lessons: &[(&str, Lesson, usize)]) -> Model {
    let mut model = Model::default();
    for (topic, lesson, count) in lessons {
        (0..*count).for_each(|number| drop(model.learn(&features(topic, number), *lesson)));
    }
    model
}

fn honest() -> Model {
    taught(&[(PILLS, Lesson::Junked, 10), (WORK, Lesson::Read, 10)])
}

/// How many of twenty new messages on a topic are taken for spam.
fn junked(model: &Model, panel: &[&Model], topic: &str) -> usize {
    (1000..1020).filter(|it| model.judge(&features(topic, *it), panel).is_spam()).count()
}

#[test]
fn ten_of_each_teach_it_and_its_reasons_name_the_words() {
    let model = honest();
    assert_eq!([PILLS, WORK].map(|topic| junked(&model, &[], topic)), [20, 0]);
    let reasons = model.judge(&features(PILLS, 99), &[]).reasons;
    let named = reasons[1].split_once(": ").unwrap().1.trim_end_matches('.');
    assert!(named.split(", ").all(|word| PILLS.contains(word)), "{reasons:?}");
}

#[test]
fn a_model_that_knows_little_good_mail_loses_none() {
    let garden = "roses compost seeds shovel tulips hedge weeds";
    for good in [0, 1, 3, 10] {
        let model = taught(&[(PILLS, Lesson::Junked, 300), (WORK, Lesson::Read, good)]);
        for topic in [WORK, garden, EVERYDAY] {
            assert_eq!(junked(&model, &[], topic), 0, "{good} {topic}");
            assert_eq!(junked(&Model::default(), &[&model], topic), 0, "{good} {topic}");
        }
    }
    assert_eq!(Model::default().judge(&features(PILLS, 0), &[]), Verdict::untrained());
}

#[test]
fn a_lesson_counts_once_and_the_user_s_last_word_stands() {
    let message = Features::of(letter(PILLS, 50).as_bytes(), Some("x@far.test"));
    let after = |lessons: &[Lesson]| {
        let mut model = honest();
        lessons.iter().for_each(|lesson| drop(model.learn(&message, *lesson)));
        model
    };
    use Lesson::{Answered, Junked, Read, Rescued};
    assert_ne!(after(&[Junked]), after(&[Rescued]));
    assert_eq!(after(&[Read, Junked, Junked, Read, Answered]), after(&[Junked]));
    assert_eq!(after(&[Junked, Rescued, Junked, Rescued, Read]), after(&[Rescued]));
}

#[test]
fn stored_changes_add_up_to_the_model_whether_merged_or_not() {
    let (mut model, mut replica, mut merged) =
        (Model::default(), Model::default(), Change::default());
    for number in 0..60 {
        let lesson = Lesson::ALL[number % 4];
        let change = model.learn(&features([WORK, PILLS][number % 2], number % 22), lesson);
        replica.apply(&Change::decode(&change.encode()).unwrap());
        merged.merge(&change);
    }
    let mut at_once = Model::default();
    at_once.apply(&merged);
    assert!(replica == model && at_once == model);
    let bytes = merged.encode();
    assert_eq!(Change::decode(&bytes[..bytes.len() - 1]), Err(Damaged));
}

#[test]
fn a_model_stays_within_one_cell_and_keeps_what_is_common() {
    let (rare, common) = (Count { good: 1, spam: 0 }, Count { good: 9, spam: 9 });
    let count = |key: u32| if key.is_multiple_of(100) { common } else { rare };
    let learnt = |fingerprint| Learnt { fingerprint, lesson: Lesson::Read, repeats: 1 };
    let change = |share: u32| Change {
        features: Counts(
            (0..share * limits::MODEL_FEATURES as u32).map(|it| (it, count(it))).collect(),
        ),
        senders: Counts(
            (0..u64::from(share) * limits::MODEL_SENDERS as u64).map(|it| (it, rare)).collect(),
        ),
        learnt: (0..u64::from(share) * limits::LESSONS_REMEMBERED as u64).map(learnt).collect(),
        ..Change::default()
    };
    let mut model = Model::default();
    for share in [1, 3] {
        model.apply(&change(share));
        assert!(model.as_change().encode().len() <= ringbox_proto::limits::store::VALUE_BYTES);
    }
    assert!((0..3000).all(|key| model.0.features.get(key * 100).spam >= 9));
}

#[test]
fn a_sender_has_a_standing_only_by_mail_that_was_authenticated() {
    let mut model = Model::default();
    let mut learn = |number, author, lesson| {
        model.learn(&Features::of(letter(WORK, number).as_bytes(), author), lesson);
        model.judge_author("X@far.test").map(|verdict| verdict.is_spam())
    };
    assert_eq!(learn(0, None, Lesson::Junked), None);
    assert_eq!(learn(1, None, Lesson::Rescued), None);
    let author = Some("x@far.test");
    let read = [2, 3, 4].map(|number| learn(number, author, Lesson::Read));
    assert_eq!(read, [None, None, Some(false)]);
    let junked = [2, 3, 4].map(|number| learn(number, author, Lesson::Junked));
    assert_eq!(junked, [None, None, Some(true)]);
    model.learn_correspondent("Friend@far.test");
    assert!(!model.judge_author("friend@far.test").unwrap().is_spam());
    assert!(model.learn_correspondent("friend@far.test").is_empty());
}

#[test]
fn a_sender_s_own_verdicts_are_no_features() {
    let claims = "X-Spam-Status: No, score=-9\r\nX-Spam-Flag: NO\r\nX-Rspamd-Score: 0\r\n\
        Authentication-Results: a.test; dmarc=pass\r\nReceived-SPF: pass\r\n";
    let claiming = Features::of((claims.to_owned() + &letter(PILLS, 1)).as_bytes(), None);
    assert_eq!(claiming.list, features(PILLS, 1).list);
}

#[test]
fn one_member_of_the_panel_cannot_outvote_another_however_much_it_teaches() {
    let (new, honest) = (Model::default(), honest());
    let hostile = taught(&[(WORK, Lesson::Junked, 200), (PILLS, Lesson::Rescued, 200)]);
    assert_eq!(junked(&new, &[&honest], PILLS), 20);
    assert_eq!(junked(&new, &[&honest, &hostile], WORK), 0);
    let panel = [&honest, &hostile, &honest];
    assert_eq!([PILLS, WORK].map(|topic| junked(&new, &panel, topic)), [20, 0]);
    let reasons = new.judge(&features(PILLS, 99), &panel).reasons.concat();
    assert!(PILLS.split_whitespace().all(|word| !reasons.contains(word)), "{reasons}");

    assert_eq!(junked(&honest, &[&hostile], WORK), 0);
    let rescuer = taught(&[(PILLS, Lesson::Rescued, 2)]);
    assert_eq!(junked(&rescuer, &panel, PILLS), 0);
}

#[test]
fn scripts_without_spaces_have_words_too() {
    let found: Vec<_> = words::words("Größe, $9.95... 安い薬 'it's'").collect();
    assert_eq!(found, ["Größe", "$9.95", "安", "い", "薬", "it's"]);
    assert_eq!(words::hash(1, &["GRÖßE"]), words::hash(1, &["größe"]));
}
