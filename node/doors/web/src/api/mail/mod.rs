//! The mail routes. The rules are the mail service's; these only turn JSON into its calls.

mod addresses;
mod appending;
mod changes;
mod composing;
mod detail;
mod lists;
mod mailboxes;
mod reading;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use ringbox_node_base::App;
use ringbox_node_http::{ApiError, ApiResult, SignedIn};
use ringbox_services::auth::Caller;
use ringbox_services::mail::{MailSpace, Mailbox, MailboxName};
use ringbox_services::spaces::SpaceId;
use ringbox_store::Ctx;
use utoipa_axum::router::OpenApiRouter;

pub fn routes() -> OpenApiRouter<App> {
    mailboxes::routes()
        .merge(addresses::routes())
        .merge(lists::routes())
        .merge(reading::routes())
        .merge(appending::routes())
        .merge(changes::routes())
        .merge(composing::routes())
}

/// The signed-in account's mail, as one request sees it.
struct MyMail {
    app: App,
    ctx: Ctx,
    caller: Caller,
    mail: MailSpace,
}

impl FromRequestParts<App> for MyMail {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let SignedIn { app, ctx, caller } = SignedIn::from_request_parts(parts, app).await?;
        let mail = app.mail.open(&ctx, &caller, SpaceId::home(caller.account().id)).await?;
        Ok(Self { app, ctx, caller, mail })
    }
}

impl MyMail {
    async fn mailbox(&self, name: &str) -> ApiResult<Mailbox> {
        Ok(self.mail.mailbox(&MailboxName::parse(name)?).await?)
    }
}
