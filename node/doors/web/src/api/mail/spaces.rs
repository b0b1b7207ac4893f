//! Whose mail a request works on: the caller's own, or with `?space=` a shared mailbox.

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use ringbox_node_base::App;
use ringbox_node_http::{ApiError, ApiResult, Json, Query, SignedIn, refuse_if_stale_and_empty};
use ringbox_proto::api::groups::{MailSpaces, SpaceQuery};
use ringbox_services::auth::Caller;
use ringbox_services::mail::{MailSpace, Mailbox, MailboxName};
use ringbox_services::spaces::SpaceId;
use ringbox_store::Ctx;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;

route_table![list_spaces];

/// List the shared mailboxes of the caller's groups
#[utoipa::path(get, path = "/mail/spaces", tag = "mail",
    responses((status = 200, body = MailSpaces)))]
async fn list_spaces(SignedIn { app, ctx, caller }: SignedIn) -> ApiResult<Json<MailSpaces>> {
    let spaces = app.mail.shared_reports(&ctx, &caller).await?;
    refuse_if_stale_and_empty(&ctx, &spaces)?;
    Ok(Json(MailSpaces::new(spaces)))
}

/// The mail that the signed-in account has asked for, as one request sees it.
pub(in crate::api) struct MyMail {
    pub app: App,
    pub ctx: Ctx,
    pub caller: Caller,
    pub mail: MailSpace,
}

impl FromRequestParts<App> for MyMail {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let SignedIn { app, ctx, caller } = SignedIn::from_request_parts(parts, app).await?;
        let Query(SpaceQuery { space, .. }) = Query::from_request_parts(parts, &app).await?;
        let id = SpaceId::parse(space.as_deref().unwrap_or("home"), caller.account().id)?;
        let mail = app.mail.open(&ctx, &caller, id).await?;
        Ok(Self { app, ctx, caller, mail })
    }
}

impl MyMail {
    pub async fn mailbox(&self, name: &str) -> ApiResult<Mailbox> {
        Ok(self.mail.mailbox(&MailboxName::parse(name)?).await?)
    }

    /// Another space that the caller reaches or, with no id, this one.
    pub async fn other(&self, id: Option<&str>) -> ApiResult<MailSpace> {
        let Some(id) = id else { return Ok(self.mail.clone()) };
        let id = SpaceId::parse(id, self.caller.account().id)?;
        Ok(self.app.mail.open(&self.ctx, &self.caller, id).await?)
    }

    /// What a relative link must end in to stay in this space.
    pub fn link_query(&self) -> String {
        if self.mail.is_shared() { format!("?space={}", self.mail.id()) } else { String::new() }
    }
}

/// Adds `space` to the description of routes whose handlers all take a [`MyMail`].
pub(in crate::api) fn in_any_space(mut routes: OpenApiRouter<App>) -> OpenApiRouter<App> {
    for path in routes.get_openapi_mut().paths.paths.values_mut() {
        let all = [&mut path.get, &mut path.put, &mut path.post, &mut path.patch, &mut path.delete];
        for operation in all.into_iter().flatten() {
            let space = SpaceQuery::into_params(|| None).into_iter().map(Into::into);
            operation.parameters.get_or_insert_default().extend(space);
        }
    }
    routes
}
