//! From what an author gives to the bytes of a message.

use bytes::Bytes;
use ringbox_message::RemoteImages;
use ringbox_proto::api::mail::{Composition, Person};
use ringbox_proto::api::writing::Writing;

use super::attachments::Wanted;
use super::markup::{self, Picture};
use super::{Composer, DraftId, Error, Result, invalid, limits, plain};
use crate::delivery;
use crate::mail::{self, Draft, Enclosure, MailError, MessageId};

/// A message in either of the API's forms.
pub(super) struct Given {
    /// Without its attachments.
    fields: Composition,
    html: Option<String>,
    attachments: Vec<Wanted>,
}

impl From<Composition> for Given {
    fn from(mut fields: Composition) -> Self {
        let attachments = fields.attachments.drain(..).map(Wanted::from).collect();
        Self { fields, html: None, attachments }
    }
}

impl Given {
    /// `replaced` is the message of the draft that is being saved again.
    pub fn new(writing: Writing, replaced: Option<MessageId>) -> Result<Self> {
        let Writing { from, to, cc, bcc, subject, text, in_reply_to, references, .. } = writing;
        let attachments = Vec::new();
        let fields =
            Composition { from, to, cc, bcc, subject, text, in_reply_to, references, attachments };
        let wanted = writing.attachments.into_iter().map(|given| Wanted::new(given, replaced));
        Ok(Self { fields, html: writing.html, attachments: wanted.collect::<Result<_>>()? })
    }
}

impl Composer<'_> {
    /// The whole message. A draft's id goes into its `Message-ID`.
    pub(super) async fn build(&self, given: Given, id: Option<DraftId>) -> Result<Bytes> {
        let Given { fields, html, attachments } = given;
        let people = |typed: &[String]| -> Result<Vec<Person>, MailError> {
            typed.iter().map(|text| mail::recipient(text)).collect()
        };
        let mut draft = Draft {
            id: id.map(|id| id.to_string()),
            from: self.author(fields.from.as_deref()).await?,
            to: people(&fields.to)?,
            cc: people(&fields.cc)?,
            bcc: people(&fields.bcc)?,
            subject: fields.subject,
            text: fields.text,
            html: None,
            in_reply_to: fields.in_reply_to,
            references: fields.references,
            enclosures: Vec::new(),
        };
        let sources = self.sources(attachments).await?;
        let typed_bytes = draft.text.len() + html.as_ref().map_or(0, String::len);
        let own_bytes = sources.own_bytes().saturating_add(typed_bytes as u64);
        self.mail.check_size(own_bytes)?;
        let all_bytes = own_bytes + sources.message_bytes();
        let permit = self.mail.reserve_memory(all_bytes).await?;
        draft.enclosures = self.enclosures(sources, &permit).await?;

        let now = self.mail.now();
        let bytes = usize::try_from(all_bytes).ok().filter(|_| html.is_none());
        let write = move || -> Result<Vec<u8>> {
            if let Some(html) = html {
                add_html(&mut draft, &html)?;
            }
            Ok(draft.write(now)?)
        };
        let raw = mail::work(bytes.unwrap_or(usize::MAX), write).await??;
        self.mail.check_size(raw.len() as u64)?;
        Ok(permit.holding(raw.into()))
    }

    async fn author(&self, typed: Option<&str>) -> Result<Person> {
        let Some(typed) = typed else {
            let default = self.identities().await?.identities.into_iter().next();
            let default = default.ok_or(Error::NoAddress)?;
            return Ok(Person { name: default.name, address: default.address });
        };
        let mut author = mail::recipient(typed)?;
        if !self.mail.may_send_as(self.ctx, self.caller.account().id, &author.address).await? {
            return Err(delivery::Error::NotYourAddress(author.address).into());
        }
        if author.name.is_empty() {
            author.name = self.name_for(&author.address).await?;
        }
        Ok(author)
    }
}

/// Pictures on other servers are kept: whether to fetch them is the recipient's choice.
pub(super) fn cleaned(html: &str) -> Result<String> {
    let is_short = html.len() <= limits::WRITTEN_HTML_BYTES;
    let safe = is_short.then(|| ringbox_message::quotable_html(html, RemoteImages::Shown));
    let too_much = || invalid("the HTML is too large or too intricate; send it as an attachment");
    Ok(safe.flatten().ok_or_else(too_much)?.html)
}

fn add_html(draft: &mut Draft, html: &str) -> Result<()> {
    let (html, pictures) = markup::without_pictures(html);
    let html = cleaned(&html)?;
    let shown = markup::content_ids(&html);
    for file in &mut draft.enclosures {
        file.is_inline = file.content_id.as_deref().is_some_and(|id| shown.contains(id));
    }
    let pictures = pictures.into_iter().filter(|it| shown.contains(it.content_id.as_str()));
    for (Picture { content_id, subtype, bytes }, number) in pictures.zip(1..) {
        let name = format!("picture-{number}.{}", subtype.split('+').next().unwrap_or_default());
        let file = Enclosure::new(name, Some(format!("image/{subtype}")), bytes.into());
        draft.enclosures.push(Enclosure { content_id: Some(content_id), is_inline: true, ..file });
    }
    if draft.text.trim().is_empty() {
        draft.text = plain::of_html(&html);
    }
    draft.html = Some(html);
    Ok(())
}
