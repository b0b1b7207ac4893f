//! How much of its quota a drive uses, and the tables beside it.

use ringbox_node_base::App;
use ringbox_node_http::{Admin, ApiError, ApiResult, Json, Path, SignedIn};
use ringbox_proto::api::drive::{Usage, UsageReport};
use ringbox_services::auth::Account;
use ringbox_services::drive;
use ringbox_services::spaces::SpaceId;
use ringbox_store::Ctx;

route_table![drive_usage, drive_usage_of_account];

/// Show what the drive and the tables use and may use
#[utoipa::path(get, path = "/usage", tag = "drive", responses((status = 200, body = UsageReport)))]
async fn drive_usage(SignedIn { app, ctx, caller }: SignedIn) -> ApiResult<Json<UsageReport>> {
    let drive = app.drive.open(&ctx, &caller, SpaceId::home(caller.account().id)).await?;
    report(&app, &ctx, caller.account(), drive.usage()).await
}

/// Show what an account's drive and tables use and may use
#[utoipa::path(get, path = "/admin/accounts/{username}/drive", tag = "admin",
    params(("username" = String, Path)), responses((status = 200, body = UsageReport)))]
async fn drive_usage_of_account(
    Admin { app, ctx, caller: admin }: Admin,
    Path(username): Path<String>,
) -> ApiResult<Json<UsageReport>> {
    let account = app.auth.account_by_name(&ctx, &username).await?;
    let account = account.ok_or_else(|| ApiError::not_found("there is no such account"))?;
    let usage = app.drive.usage_for_admin(&ctx, &admin, SpaceId::home(account.id));
    report(&app, &ctx, &account, usage).await
}

async fn report(
    app: &App,
    ctx: &Ctx,
    account: &Account,
    usage: impl Future<Output = drive::Result<drive::Usage>>,
) -> ApiResult<Json<UsageReport>> {
    let tables = app.kv.usage(ctx, std::slice::from_ref(account));
    let (usage, tables) = tokio::join!(usage, tables);
    let (usage, settings) = (usage?, app.drive.settings());
    let drive = Usage {
        used: usage.used,
        versions: usage.versions,
        quota: usage.quota,
        keep_trash_seconds: settings.keep_trash.as_secs(),
        keep_versions_seconds: settings.keep_versions.as_secs(),
    };
    Ok(Json(UsageReport::new(drive, tables?.pop())))
}
