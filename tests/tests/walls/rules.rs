//! Who may call each route of the API, with a request that its owner's ids make real.

use ringbox_tests::{Api, Request, User};

use super::belongings::Belongings;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wall {
    /// Anyone may call it.
    Open,
    /// Anyone may who has the key of the link.
    Link,
    /// It names something of the owner's, which for another user is not there.
    Theirs,
    /// It works on whoever calls it.
    Own,
    /// As `Own`, for a call that ends sign-ins or needs a code.
    Last,
    Admin,
}

/// A wall, a method, a route of the OpenAPI document, what to call, and perhaps a body. The owner
/// can make the calls in this order.
const RULES: &str = r#"
Open   GET     /signup  /signup
Open   POST    /signup  /signup  {"username":"ada","password":"another's password"}
Open   POST    /login   /login   {"username":"ada","password":"another's password"}
Open   POST    /password/forgot /password/forgot  {"username":"ada"}
Open   POST    /password/reset  /password/reset  {"token":"a guess","password":"another's password"}
Open   OPTIONS /uploads /uploads

Link   GET     /public/{token}              /public/$share
Link   GET     /public/{token}/list/{path}  /public/$share/list
Link   GET     /public/{token}/files/{path} /public/$share/files/deed
Link   GET     /public/{token}/zip/{path}   /public/$share/zip
Link   POST    /public/{token}/zip/{path}   /public/$share/zip  name=deed
Open   POST    /public/{token}/unlock       /public/$share/unlock  {"password":"a guess"}

Theirs GET     /files/{path}    /files/vault/deed
Theirs GET     /files/{path}    /files/vault/deed?version=$version
Theirs PATCH   /files/{path}    /files/vault/deed  {"modified":"2020-01-01T00:00:00Z"}
Theirs GET     /list/{path}     /list/vault
Theirs GET     /stat/{path}     /stat/vault/deed
Theirs GET     /summary/{path}  /summary/vault
Theirs GET     /holders/{path}  /holders/vault/deed
Theirs GET     /zip/{path}      /zip/vault
Theirs POST    /zip/{path}      /zip/vault  name=deed
Theirs GET     /versions/{path} /versions/vault/deed
Theirs POST    /shares          /shares  {"path":"/vault"}
Theirs POST    /copy            /copy  {"from":"/vault","to":"/copy"}
Theirs HEAD    /uploads/{id}    /uploads/$upload
Theirs PATCH   /uploads/{id}    /uploads/$upload  bytes
Theirs GET     /kv/{row}/{column} /kv/vault/deed
Theirs GET     /mail/threads/{thread} /mail/threads/$thread
Theirs GET     /mailboxes/{mailbox}/messages /mailboxes/Vault/messages
Theirs GET     /mailboxes/{mailbox}/messages/{uid} /mailboxes/INBOX/messages/1
Theirs GET     /mailboxes/{mailbox}/messages/{uid}/raw /mailboxes/INBOX/messages/1/raw
Theirs GET     /mailboxes/{mailbox}/messages/{uid}/html /mailboxes/INBOX/messages/1/html
Theirs GET     /mailboxes/{mailbox}/messages/{uid}/attachments/{index} /mailboxes/INBOX/messages/1/attachments/0
Theirs POST    /mailboxes/{mailbox}/messages/{uid}/attachments/{index}/save /mailboxes/INBOX/messages/1/attachments/0/save {"folder":"/"}
Theirs POST    /mailboxes/{mailbox}/messages /mailboxes/Vault/messages  Subject: planted
Theirs POST    /mailboxes/{mailbox}/flags   /mailboxes/Vault/flags  {"uids":[1],"add":["planted"]}
Theirs POST    /mailboxes/{mailbox}/copy    /mailboxes/Vault/copy  {"uids":[1],"to":"INBOX"}
Theirs POST    /drafts          /drafts  {"attachments":[{"path":"/vault/deed"}]}
Theirs GET     /mailboxes/{mailbox}/messages/{uid}/unsubscribe /mailboxes/INBOX/messages/1/unsubscribe
Theirs POST    /mailboxes/{mailbox}/messages/{uid}/unsubscribe /mailboxes/INBOX/messages/1/unsubscribe
Theirs PUT     /mail/actions/{id} /mail/actions/walls  {"action":"flag","add":["planted"],"messages":[{"mailbox":"Vault","uid":1}]}
Theirs POST    /mail/actions/{id}/undo /mail/actions/walls/undo
Theirs GET     /mailboxes/{mailbox}/messages/{uid}/editable /mailboxes/INBOX/messages/1/editable
Theirs POST    /mail/send       /mail/send  {"to":["admin@example.test"],"attachments":[{"message":"1-1"}]}
Theirs GET     /mail/drafts/{id} /mail/drafts/000000000000000000000000000000d1
Theirs POST    /mail/drafts/{id}/cancel /mail/drafts/000000000000000000000000000000d1/cancel
Theirs POST    /mail/drafts/{id}/send /mail/drafts/000000000000000000000000000000d1/send  {"revision":"2-2"}
Theirs DELETE  /mail/drafts/{id} /mail/drafts/000000000000000000000000000000d2?revision=2-3
Theirs POST    /send            /send  {"to":["admin@example.test"],"attachments":[{"mailbox":"INBOX","uid":1}]}

Own    GET     /me              /me
Own    GET     /sign-ins        /sign-ins
Own    GET     /ring            /ring
Own    GET     /usage           /usage
Own    GET     /find            /find?name=*
Own    GET     /search          /search?q=marma
Own    GET     /query           /query?path=/vault/deed
Own    POST    /query           /query  {"path":"/vault/deed","hops":0,"reached":{},"look":true}
Own    GET     /trash           /trash
Own    GET     /shares          /shares
Own    GET     /uploads         /uploads
Own    GET     /kv/{row}        /kv/vault
Own    GET     /mailboxes       /mailboxes
Own    GET     /mail/search     /mail/search
Own    GET     /mail/contacts   /mail/contacts?q=marma
Own    GET     /mail/settings   /mail/settings
Own    GET     /mail/spaces     /mail/spaces
Own    GET     /mail/rules      /mail/rules
Own    GET     /mail/vacation   /mail/vacation
Own    GET     /mail/sieve      /mail/sieve
Own    GET     /mail/scripts    /mail/scripts
Own    GET     /export          /export
Own    GET     /recovery-address /recovery-address

Theirs POST    /versions/{path} /versions/vault/deed  {"version":"$version"}
Theirs DELETE  /versions/{path} /versions/vault/deed?version=$earlier
Theirs POST    /trash/{id}/restore /trash/$restorable/restore
Theirs DELETE  /trash/{id}      /trash/$trashed
Theirs DELETE  /shares/{token}  /shares/$share
Theirs DELETE  /uploads/{id}    /uploads/$upload
Theirs DELETE  /files/{path}    /files/vault/deed
Theirs POST    /move            /move  {"from":"/vault","to":"/moved"}
Theirs DELETE  /kv/{row}/{column} /kv/vault/deed
Theirs POST    /drafts/{uid}/send /drafts/1/send
Theirs POST    /mailboxes/{mailbox}/move    /mailboxes/Vault/move  {"uids":[1],"to":"INBOX"}
Theirs POST    /mailboxes/{mailbox}/expunge /mailboxes/Vault/expunge  {"uids":[2]}
Theirs DELETE  /mailboxes/{mailbox}/messages/{uid} /mailboxes/INBOX/messages/1
Theirs PATCH   /mailboxes/{mailbox} /mailboxes/Vault  {"name":"Renamed"}
Theirs DELETE  /mailboxes/{mailbox} /mailboxes/Renamed?recursive=true
Theirs DELETE  /sign-ins/{id}   /sign-ins/$sign_in

Own    POST    /folders         /folders  {"path":"/vault"}
Own    PUT     /files/{path}    /files/vault/deed  planted
Own    POST    /uploads         /uploads
Own    DELETE  /trash           /trash
Own    PUT     /kv/{row}/{column} /kv/vault/deed  planted
Own    POST    /kv/{row}        /kv/vault  {"writes":[{"column":"deed","delete":true}]}
Own    POST    /mailboxes       /mailboxes  {"name":"Vault"}
Own    PUT     /mail/rules      /mail/rules  {"blocked":["pest.test"]}
Own    PUT     /mail/blocked/{sender} /mail/blocked/pest@far.test
Own    DELETE  /mail/blocked/{sender} /mail/blocked/pest@far.test
Own    PUT     /mail/vacation   /mail/vacation  {"enabled":false,"text":"Away."}
Own    PUT     /mail/sieve      /mail/sieve  keep;
Own    GET     /mail/import     /mail/import
Own    POST    /mail/import     /mail/import  {"source":"imaps://someone@127.0.0.1","password":"a guess"}
Own    DELETE  /mail/import     /mail/import
Own    GET     /mailboxes/{mailbox}/fingerprints /mailboxes/INBOX/fingerprints
Own    GET     /mail/scheduled  /mail/scheduled
Own    GET     /mail/identities /mail/identities
Own    PUT     /mail/identities /mail/identities  {"undo_seconds":5}
Own    PUT     /mail/drafts/{id} /mail/drafts/000000000000000000000000000000d3  {"subject":"planted"}
Own    POST    /sign-ins        /sign-ins  {"kind":"api_token","name":"planted"}
Own    PUT     /recovery-address /recovery-address  {"address":"planted@far.test","password":"$password"}

Last   POST    /totp            /totp  {"password":"$password"}
Last   POST    /totp/confirm    /totp/confirm  {"code":"1"}
Last   POST    /totp/recovery-codes /totp/recovery-codes  {"password":"$password"}
Last   POST    /totp/disable    /totp/disable  {"password":"$password"}
Last   DELETE  /sign-ins        /sign-ins
Last   POST    /password        /password  {"old":"$password","new":"another's password"}
Last   POST    /logout          /logout

Admin  GET     /admin/accounts        /admin/accounts
Admin  POST    /admin/accounts        /admin/accounts  {"username":"eve","password":"another's password","admin":true}
Admin  GET     /admin/accounts/{name} /admin/accounts/ada
Admin  PATCH   /admin/accounts/{name} /admin/accounts/bob  {"admin":true}
Admin  DELETE  /admin/accounts/{name} /admin/accounts/ada
Admin  GET     /admin/accounts/{username}/drive /admin/accounts/ada/drive
Admin  GET     /admin/accounts/{name}/export    /admin/accounts/ada/export
Admin  POST    /admin/accounts/{name}/rename    /admin/accounts/ada/rename  {"username":"eve"}
Admin  PUT     /admin/accounts/{name}/redirect  /admin/accounts/ada/redirect  {"to":"bob"}
Admin  POST    /admin/accounts/{name}/hand-over /admin/accounts/ada/hand-over  {"to":"bob"}
Admin  PUT     /admin/accounts/{name}/domain    /admin/accounts/ada/domain  {"domain":"example.test"}
Admin  GET     /admin/groups           /admin/groups
Admin  GET     /admin/groups/{name}    /admin/groups/staff
Admin  PUT     /admin/groups/{name}    /admin/groups/staff  {"members":["bob"]}
Admin  DELETE  /admin/groups/{name}    /admin/groups/staff
Admin  PUT     /admin/groups/{name}/mailbox /admin/groups/staff/mailbox  {"address":"planted@example.test"}
Admin  DELETE  /admin/groups/{name}/mailbox /admin/groups/staff/mailbox
Admin  GET     /admin/groups/{name}/export  /admin/groups/staff/export
Admin  GET     /admin/reports          /admin/reports
Admin  DELETE  /admin/reports/senders/{sender} /admin/reports/senders/far.test
Admin  GET     /admin/invitations      /admin/invitations
Admin  POST    /admin/invitations      /admin/invitations  {}
Admin  DELETE  /admin/invitations/{id} /admin/invitations/1
Admin  GET     /admin/addresses        /admin/addresses
Admin  PUT     /admin/domains/{domain} /admin/domains/planted.test
Admin  DELETE  /admin/domains/{domain} /admin/domains/example.test
Admin  PUT     /admin/aliases/{alias}  /admin/aliases/planted  {"username":"bob"}
Admin  DELETE  /admin/aliases/{alias}  /admin/aliases/planted
Admin  GET     /admin/dns              /admin/dns
Admin  GET     /admin/dns/zone         /admin/dns/zone
Admin  GET     /admin/queue            /admin/queue
Admin  POST    /admin/queue/{id}/retry /admin/queue/1/retry
Admin  DELETE  /admin/queue/{id}       /admin/queue/1
Admin  GET     /admin/status           /admin/status
Admin  GET     /admin/traffic          /admin/traffic
Admin  GET     /admin/events           /admin/events
Admin  GET     /admin/audit            /admin/audit
Admin  POST    /admin/scrub            /admin/scrub
Admin  GET     /admin/settings         /admin/settings
Admin  PATCH   /admin/settings         /admin/settings  {"drive.quota":"1KiB"}
Admin  GET     /admin/checklist        /admin/checklist
Admin  POST    /admin/alerts/test      /admin/alerts/test
Admin  GET     /admin/backup           /admin/backup
Admin  POST    /admin/backup           /admin/backup
Admin  GET     /admin/backup/contents  /admin/backup/contents?account=ada
Admin  POST    /admin/backup/restore   /admin/backup/restore  {"account":"ada"}
Admin  GET     /admin/tasks            /admin/tasks
Admin  POST    /admin/lock-out         /admin/lock-out  {}
Admin  POST    /admin/nodes/invitations /admin/nodes/invitations
Admin  GET     /admin/requests/{correlation_id} /admin/requests/1
Admin  POST    /admin/nodes/{name}/suspend    /admin/nodes/a/suspend
Admin  POST    /admin/nodes/{name}/revive     /admin/nodes/a/revive
Admin  POST    /admin/nodes/{name}/replace    /admin/nodes/a/replace
Admin  POST    /admin/nodes/{name}/remove     /admin/nodes/a/remove
Admin  GET     /admin/nodes/{name}/partitions /admin/nodes/a/partitions
Admin  GET     /admin/nodes/{name}/partitions/{partition} /admin/nodes/a/partitions/0
Admin  GET     /admin/nodes/{name}/cells      /admin/nodes/a/cells?row=dkim
Admin  GET     /admin/nodes/{name}/chunks     /admin/nodes/a/chunks
Admin  GET     /admin/nodes/{name}/chunks/{number} /admin/nodes/a/chunks/1
"#;

#[derive(Clone, Copy, Debug)]
pub struct Rule {
    pub wall: Wall,
    pub method: &'static str,
    pub route: &'static str,
    call: &'static str,
    body: &'static str,
}

pub fn rules() -> Vec<Rule> {
    use Wall::{Admin, Last, Link, Open, Own, Theirs};
    let rule = |mut rest: &'static str| {
        let [wall, method, route, call] = [(); 4].map(|()| {
            let (word, after) = rest.split_once(' ').unwrap_or((rest, ""));
            rest = after.trim_start();
            word
        });
        let mut walls = [Open, Link, Theirs, Own, Last, Admin].into_iter();
        let wall = walls.find(|known| format!("{known:?}") == wall).unwrap();
        Rule { wall, method, route, call, body: rest }
    };
    RULES.lines().filter(|line| !line.is_empty()).map(rule).collect()
}

impl Rule {
    /// A password in the body is `user`'s.
    pub fn request(&self, api: &Api, user: &User, owned: &Belongings) -> Request {
        let body = owned.fill(self.body).replace("$password", &user.password);
        let request = api.request(self.method, &owned.fill(self.call)).body(body);
        let request = request.header("tus-resumable", "1.0.0");
        match (self.method, self.route) {
            ("POST", "/uploads") => {
                request.header("upload-length", "9").header("upload-metadata", "filename YQ==")
            }
            ("PATCH", "/uploads/{id}") => request
                .header("upload-offset", "0")
                .header("content-type", "application/offset+octet-stream"),
            _ => request,
        }
    }
}

/// Makes every call as the owner. Each must succeed, which shows that the ids are the real ones.
pub async fn walk_as_owner(api: &Api, owner: &User, owned: &Belongings) {
    for rule in rules() {
        if matches!(rule.wall, Wall::Link | Wall::Theirs | Wall::Own) {
            let request = rule.request(api, owner, owned);
            let reply = request.header("ringbox-share-key", owned.fill("$key")).await;
            assert!(reply.status < 300, "{reply:?}");
        }
    }
}
