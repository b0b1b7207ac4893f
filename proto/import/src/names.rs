//! What other programs and languages call the standard mailboxes, and what Gmail's labels mean.

use base64::Engine;
use base64::alphabet::IMAP_MUTF7;
use base64::engine::general_purpose::{GeneralPurpose, NO_PAD};
use ringbox_proto::limits::mail::{KEYWORD_BYTES, KEYWORDS};

const UTF7: GeneralPurpose = GeneralPurpose::new(&IMAP_MUTF7, NO_PAD);
const SYSTEM_FLAGS: [&str; 5] = ["\\Seen", "\\Answered", "\\Flagged", "\\Deleted", "\\Draft"];

/// What a well-known folder or label stands for. A message with several labels goes to the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Meaning {
    Trash,
    Junk,
    Drafts,
    Inbox,
    Sent,
    Archive,
    Starred,
    Important,
    All,
    Opened,
    Unread,
}

/// In lower case.
const NAMES: [(Meaning, &str); 11] = [
    (
        Meaning::Trash,
        "trash|bin|deleted items|deleted messages|papierkorb|gelöschte elemente|gelöschte objekte\
         |corbeille|éléments supprimés|papelera|elementos eliminados|cestino|posta eliminata|lixeira\
         |itens excluídos|prullenbak|verwijderde items|papperskorg|papperskorgen|papirkurv|roskakori\
         |kosz|koš|çöp kutusu|корзина|удаленные|кошик|ゴミ箱|휴지통|已删除邮件|垃圾桶",
    ),
    (
        Meaning::Junk,
        "junk|spam|junk e-mail|junk email|junk mail|junk-e-mail|bulk mail|spamverdacht\
         |courrier indésirable|correo no deseado|posta indesiderata|lixo eletrônico|ongewenste e-mail\
         |skräppost|søppelpost|roskaposti|спам|迷惑メール|스팸함|垃圾邮件|垃圾郵件",
    ),
    (
        Meaning::Drafts,
        "drafts|draft|entwürfe|entwurf|brouillons|brouillon|borradores|borrador|bozze|rascunhos\
         |concepten|utkast|kladder|luonnokset|wersje robocze|koncepty|taslaklar|черновики|чернетки\
         |下書き|임시보관함|草稿",
    ),
    (
        Meaning::Inbox,
        "inbox|posteingang|boîte de réception|recibidos|bandeja de entrada|posta in arrivo\
         |caixa de entrada|postvak in|inkorg|inkorgen|innboks|indbakke|postilaatikko|odebrane\
         |doručená pošta|gelen kutusu|входящие|вхідні|受信トレイ|받은편지함|收件箱|收件匣",
    ),
    (
        Meaning::Sent,
        "sent|sent items|sent mail|sent messages|sent-mail|gesendet|gesendete elemente\
         |gesendete objekte|envoyé|envoyés|messages envoyés|éléments envoyés|enviado|enviados\
         |elementos enviados|itens enviados|inviati|posta inviata|verzonden|verzonden items|skickat\
         |skickade|sendt|lähetetyt|wysłane|odeslané|odeslaná pošta|gönderilmiş postalar|отправленные\
         |надіслані|送信済み|送信済みメール|보낸편지함|已发送|已发邮件|寄件備份",
    ),
    (
        Meaning::Archive,
        "archive|archives|archived|archiv|archiviert|archivé|archivés|archivado|archivados\
         |archiviati|archiviato|arquivado|arquivados|arquivadas|gearchiveerd|arkiverat|arkiverade\
         |arkivert|arkiveret|arkistoitu|zarchiwizowane|archivováno|arşivlendi|архив|в архиве\
         |アーカイブ済み|已归档|已封存",
    ),
    (
        Meaning::Starred,
        "starred|markiert|suivis|messages suivis|favoris|destacado|destacados|speciali|com estrela\
         |met ster|stjärnmärkt|stjernemerket|stjernemarkeret|tähdelliset|oznaczone gwiazdką\
         |s hvězdičkou|yıldızlı|помеченные|із зірочкою|スター付き|별표편지함|已加星标|已加星號",
    ),
    (
        Meaning::Important,
        "important|wichtig|importante|importantes|importanti|belangrijk|viktigt|viktig|vigtig|tärkeä\
         |ważne|důležité|önemli|важное|важные|важливі|重要|중요",
    ),
    (
        Meaning::All,
        "all mail|alle nachrichten|tous les messages|todos|tutti i messaggi|todos os e-mails\
         |alle e-mail|wszystkie|вся почта|すべてのメール|所有邮件",
    ),
    (
        Meaning::Opened,
        "opened|geöffnet|ouvert|ouverts|abierto|abiertos|aperto|aperti|aberto|abertos|abertas\
         |geopend|öppnat|öppnade|åpnet|åbnet|avattu|otwarte|otevřeno|açıldı|открытые|прочитанные\
         |開封済み|已打开|已開啟",
    ),
    (
        Meaning::Unread,
        "unread|ungelesen|non lu|non lus|no leído|no leídos|da leggere|non letti|não lida|não lidas\
         |não lidos|ongelezen|oläst|olästa|ulest|uleste|ulæst|ulæste|lukematon|nieprzeczytane\
         |nepřečtené|okunmadı|непрочитанные|непрочитані|未読|읽지않음|未读|未讀",
    ),
];

/// How the labels of Gmail's inbox tabs begin, such as `Category Updates`.
const CATEGORIES: &str = "category|kategorie|kategori|kategoria|catégorie|categoría|categoria\
    |categorie|категория|категорія|カテゴリ|类别|類別";

const ENGLISH_TABS: &str =
    "personal|social|promotions|updates|forums|purchases|travel|bills|finance";
/// Gmail's labels that show a Takeout to be in English, and its other ones in that language.
const ONLY_ENGLISH: &str = "inbox|sent|opened|unread|archived";
const ALSO_ENGLISH: &str = "trash|bin|spam|drafts|draft|starred|important";
/// Names that only other programs give their folders. As labels, they are the user's own.
const NOT_GMAILS: &str = "deleted items|deleted messages|gelöschte elemente|gelöschte objekte\
    |éléments supprimés|elementos eliminados|posta eliminata|itens excluídos|verwijderde items|junk\
    |junk e-mail|junk email|junk mail|junk-e-mail|bulk mail|spamverdacht|courrier indésirable\
    |correo no deseado|posta indesiderata|lixo eletrônico|ongewenste e-mail|archives";

fn is_among(names: &str, name: &str) -> bool {
    let name = name.trim().to_lowercase();
    names.split('|').any(|one| one == name)
}

impl Meaning {
    pub fn of(name: &str) -> Option<Self> {
        NAMES.iter().find(|(_, all)| is_among(all, name)).map(|(it, _)| *it)
    }

    /// Our mailbox of that meaning, if there is one.
    pub fn mailbox(self) -> Option<&'static str> {
        Some(match self {
            Self::Trash => "Trash",
            Self::Junk => "Junk",
            Self::Drafts => "Drafts",
            Self::Inbox => "INBOX",
            Self::Sent => "Sent",
            Self::Archive => "Archive",
            _ => return None,
        })
    }

    /// Whether a folder of that meaning shows messages that other folders hold.
    pub fn is_view(self) -> bool {
        matches!(self, Self::Starred | Self::Important | Self::All)
    }
}

/// The level under which Gmail keeps its own folders.
pub fn is_gmail_level(level: &str) -> bool {
    matches!(level, "[Gmail]" | "[Google Mail]")
}

/// One level of a mailbox's name, with nothing in it that the ring would refuse.
pub fn level(name: &str) -> String {
    let name = name.replace('/', "-").replace(char::is_control, " ");
    match name.trim() {
        "" | "." | ".." => "_".to_owned(),
        _ => name,
    }
}

/// The mailbox and the flags that a message's labels in a Google Takeout stand for. A message gets
/// one mailbox, so its further labels become keywords.
pub fn of_labels(labels: &[String]) -> (String, Vec<String>) {
    // A label of the user's own may be another language's, or another program's, name for a folder.
    let is_english = labels.iter().any(|label| is_among(ONLY_ENGLISH, label));
    let meaning_of = |label: &str| match is_english {
        true => Meaning::of(label)
            .filter(|_| is_among(ONLY_ENGLISH, label) || is_among(ALSO_ENGLISH, label)),
        false => {
            Meaning::of(label).filter(|it| *it != Meaning::All && !is_among(NOT_GMAILS, label))
        }
    };
    let is_category = |label: &str| match label.split_once([' ', ':', '_', '\u{A0}', '：']) {
        Some((first, tab)) if is_among("category", first) => is_among(ENGLISH_TABS, tab),
        Some((first, _)) => !is_english && is_among(CATEGORIES, first),
        None => false,
    };
    let meanings = Vec::from_iter(labels.iter().filter_map(|label| meaning_of(label)));
    let mut own =
        Vec::from_iter(labels.iter().filter(|it| meaning_of(it).is_none() && !is_category(it)));
    own.sort_by_key(|label| std::cmp::Reverse(label.matches('/').count()));
    let standard = meanings.iter().min().filter(|it| **it < Meaning::Archive);
    let mailbox = match standard.and_then(|it| it.mailbox()) {
        Some(mailbox) => mailbox.to_owned(),
        None if own.is_empty() => "Archive".to_owned(),
        None => Vec::from_iter(own.remove(0).split('/').map(level)).join("/"),
    };
    let has = |meaning| meanings.contains(&meaning);
    // Older Takeouts have no label for what is read.
    let system = [
        ("\\Seen", !meanings.is_empty() && !has(Meaning::Unread)),
        ("\\Flagged", has(Meaning::Starred)),
        ("\\Draft", has(Meaning::Drafts)),
    ];
    let system = system.into_iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| flag.to_owned());
    (mailbox, flags(system.chain(own.into_iter().map(|label| keyword_of(label)))))
}

/// Whether IMAP could spell it. Another keyword would have the ring refuse its message.
pub fn is_keyword(text: &str) -> bool {
    (1..=KEYWORD_BYTES).contains(&text.len()) && text.chars().all(fits_keyword)
}

fn fits_keyword(letter: char) -> bool {
    letter.is_ascii_graphic() && !"(){%*\"\\]".contains(letter)
}

/// A label as a keyword, which is ASCII: other letters are in modified UTF-7.
pub fn keyword_of(label: &str) -> String {
    let mut keyword = String::new();
    let letters = Vec::from_iter(label.chars());
    for run in letters.chunk_by(|a, b| a.is_ascii() == b.is_ascii()) {
        let run = String::from_iter(run);
        keyword += &match run.is_ascii() {
            true => run.replace(|letter| !fits_keyword(letter), "_"),
            false => {
                let bytes = Vec::from_iter(run.encode_utf16().flat_map(u16::to_be_bytes));
                format!("&{}-", UTF7.encode(bytes))
            }
        };
    }
    keyword.truncate(KEYWORD_BYTES);
    keyword
}

/// Those of these flags that the ring keeps, each once.
pub fn flags(given: impl IntoIterator<Item = String>) -> Vec<String> {
    let (mut kept, mut keywords) = (Vec::<String>::new(), 0);
    for flag in given {
        if kept.iter().any(|other| other.eq_ignore_ascii_case(&flag)) {
            continue;
        } else if SYSTEM_FLAGS.iter().any(|own| own.eq_ignore_ascii_case(&flag)) {
            kept.push(flag);
        } else if is_keyword(&flag) && keywords < KEYWORDS {
            keywords += 1;
            kept.push(flag);
        }
    }
    kept
}

/// Decodes IMAP's modified UTF-7 (RFC 3501 §5.1.3). A name that is not in it stays as it is.
pub fn from_utf7(name: &str) -> String {
    let decode = || {
        let mut pieces = name.split('&');
        let mut text = pieces.next()?.to_owned();
        for piece in pieces {
            let (encoded, plain) = piece.split_once('-')?;
            let bytes = UTF7.decode(encoded).ok().filter(|bytes| bytes.len() % 2 == 0)?;
            let units = Vec::from_iter(bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes));
            text += &if units.is_empty() { "&".into() } else { String::from_utf16(&units).ok()? };
            text += plain;
        }
        Some(text)
    };
    decode().unwrap_or_else(|| name.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_give_one_mailbox_and_the_flags() {
        for (labels, mailbox, flags) in [
            ("Inbox,Unread", "INBOX", ""),
            ("Sent,Opened", "Sent", "\\Seen"),
            ("Spam,Unread", "Junk", ""),
            ("Inbox,Trash,Opened", "Trash", "\\Seen"),
            ("Archived,Opened,Taxes", "Taxes", "\\Seen"),
            ("Archived,Important,Opened,Category Updates", "Archive", "\\Seen"),
            ("Inbox,Sent,Starred,To do", "INBOX", "\\Seen \\Flagged To_do"),
            ("Archived,Unread,Work,Work/Tax,Büro", "Work/Tax", "Work B&APw-ro"),
            ("Drafts", "Drafts", "\\Seen \\Draft"),
            ("Archivés,Envoyé", "Sent", "\\Seen"),
            ("Åpnet,Kategori: Reklame", "Archive", "\\Seen"),
            ("Posteingang,Ungelesen,Markiert", "INBOX", "\\Flagged"),
            ("Inbox,Unread,Junk,Category Theory", "INBOX", "Junk Category_Theory"),
            ("Archived,Opened,Todos", "Todos", "\\Seen"),
            ("Geöffnet,Deleted Items", "Deleted Items", "\\Seen"),
            ("Opened,a//..", "a/_/_", "\\Seen"),
        ] {
            let found = of_labels(&Vec::from_iter(labels.split(',').map(str::to_owned)));
            assert_eq!((&*found.0, &*found.1.join(" ")), (mailbox, flags), "{labels}");
        }
    }

    #[test]
    fn flags_that_the_ring_would_refuse_are_dropped() {
        let given = ["\\Recent", "\\seen", "\\Seen", "é", "$Work"].map(str::to_owned);
        assert_eq!(flags(given), ["\\seen", "$Work"]);
        assert_eq!(flags((0..100).map(|number| format!("k{number}"))).len(), KEYWORDS);
    }
}
