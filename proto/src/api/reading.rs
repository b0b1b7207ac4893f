//! What is read out of a message beyond its own text: the messages inside it, and forms of its HTML.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::mail::{AttachmentInfo, Person};

/// A message that another one carries, such as one that was forwarded whole.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct AttachedMessage {
    /// The attachment that it is. Names it in `…/html?attached={index}`.
    pub index: usize,
    pub subject: String,
    pub from: Person,
    pub to: Vec<Person>,
    pub cc: Vec<Person>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub date: Option<Timestamp>,
    pub message_id: Option<String>,
    pub text: String,
    /// Sanitised, as that of the outer message is.
    pub html: Option<String>,
    pub remote_images: bool,
    /// Their indexes work in the outermost message's `…/attachments/{index}`.
    pub attachments: Vec<AttachmentInfo>,
    #[schema(no_recursion)]
    pub messages: Vec<AttachedMessage>,
}

/// Which HTML of a message is wanted.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct HtmlForm {
    /// For quoting in another message: style sheets are written into `style` attributes, and no
    /// class or id is left.
    #[serde(default)]
    pub quote: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct AttachedQuery {
    /// The `index` of one of the message's `messages`, to show that one.
    pub attached: Option<usize>,
}
