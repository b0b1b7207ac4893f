//! The ManageSieve door, by hand and with `sieve-connect`.

use std::fs;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ringbox_proto::limits::rules::{SCRIPT_BYTES, SCRIPTS};
use ringbox_tests::{DEADLINE, Node, Ring, eventually, run};
use serde_json::json;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::process::Command;
use tokio::time::timeout;

struct Editor(BufReader<TcpStream>);

impl Editor {
    async fn greeted(node: &Node) -> Self {
        let mut editor =
            Self(BufReader::new(TcpStream::connect(node.address("sieve")).await.unwrap()));
        assert!(editor.reply().await.contains("\"SASL\" \"PLAIN\"\r\n\"STARTTLS\"\r\nOK"));
        editor
    }

    async fn line(&mut self) -> String {
        let mut line = String::new();
        timeout(DEADLINE, self.0.read_line(&mut line)).await.unwrap().unwrap();
        if let Some(length) = line.trim_end().strip_suffix('}').and_then(|it| it.strip_prefix('{'))
        {
            (&mut self.0).take(length.parse().unwrap()).read_to_string(&mut line).await.unwrap();
            self.0.read_line(&mut line).await.unwrap();
        }
        line
    }

    async fn reply(&mut self) -> String {
        let mut all = String::new();
        loop {
            let line = self.line().await;
            all += &line;
            if line.is_empty() || ["OK", "NO", "BYE"].iter().any(|word| line.starts_with(word)) {
                return all;
            }
        }
    }

    async fn ask(&mut self, command: &str) -> String {
        self.0.write_all(format!("{command}\r\n").as_bytes()).await.unwrap();
        self.reply().await
    }

    async fn gives(&mut self, command: &str, start: &str) {
        let reply = self.ask(command).await;
        assert!(reply.starts_with(start), "{command:.80} gave {reply:.300}");
    }
}

fn plain(name: &str, password: &str) -> String {
    format!("\"{}\"", BASE64_STANDARD.encode(format!("\0{name}\0{password}")))
}

fn literal(text: &str) -> String {
    format!("{{{}+}}\r\n{text}", text.len())
}

#[tokio::test]
async fn an_editor_manages_named_scripts_and_the_api_sees_the_active_one() {
    let ring = Ring::builder(1).sieve_port().start().await;
    let (node, ada, bob) = (ring.node(0), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let mut editor = Editor::greeted(&node).await;
    editor.gives("LISTSCRIPTS", "NO \"log in first").await;
    editor.gives("AUTHENTICATE \"LOGIN\"", "NO").await;
    editor.gives(&format!("AUTHENTICATE \"PLAIN\" {}", plain("ada", "a guess")), "NO").await;
    editor.0.write_all(b"authenticate \"plain\"\r\n").await.unwrap();
    assert_eq!(editor.line().await, "\"\"\r\n");
    editor.gives(&plain("ada", &ada.password), "OK").await;
    assert!(editor.ask("CAPABILITY").await.contains("\"OWNER\" \"ada\""));

    let script = "# Grüße\r\nif true {\r\nkeep;\r\n}\r\n";
    let largest = format!("{}keep;", " ".repeat(SCRIPT_BYTES - 5));
    for (command, start) in [
        ("NOOP \"a\\\"b\"", "OK (TAG \"a\\\"b\")"),
        (&format!("PUTSCRIPT \"été\" {}", literal(script)), "OK"),
        (&format!("PUTSCRIPT \"twin\" {}", literal(script)), "OK"),
        (&format!("PUTSCRIPT \"été\" {}", literal("keep;\nfrob;")), "NO \"line 2: "),
        (&format!("CHECKSCRIPT {}", literal("\n\nkeep")), "NO \"line 3: "),
        (&format!("CHECKSCRIPT {}", literal(&largest)), "OK"),
        (&format!("PUTSCRIPT \"a\" {}", literal(&format!(" {largest}"))), "NO (QUOTA/MAXSIZE)"),
        (
            &format!("PUTSCRIPT \"a\" {}", literal(&"LOGOUT\r\n".repeat(30_000))),
            "NO (QUOTA/MAXSIZE)",
        ),
        (&format!("PUTSCRIPT 'a' {}", literal("LOGOUT\r\n")), "NO"),
        (&format!("PUTSCRIPT {} \"keep;\"", literal("a\r\nb")), "NO"),
        ("PUTSCRIPT \"été\" \"\"", "NO"),
        ("HAVESPACE \"a\" 100", "OK"),
        ("HAVESPACE \"a\" 999999", "NO (QUOTA/MAXSIZE)"),
        ("SETACTIVE \"none\"", "NO (NONEXISTENT)"),
        ("SETACTIVE \"e\u{301}te\u{301}\"", "OK"),
        ("DELETESCRIPT \"été\"", "NO (ACTIVE)"),
        ("RENAMESCRIPT \"été\" \"twin\"", "NO (ALREADYEXISTS)"),
        ("RENAMESCRIPT \"été\" \"a/b\"", "OK"),
        ("LISTSCRIPTS", "\"a/b\" ACTIVE\r\n\"twin\"\r\nOK"),
        ("DELETESCRIPT \"twin\"", "OK"),
        ("GETSCRIPT \"twin\"", "NO (NONEXISTENT)"),
        ("GETSCRIPT \"a/b\"", &format!("{{{}}}\r\n{script}\r\nOK", script.len())),
    ] {
        editor.gives(command, start).await;
    }

    let api = node.api(&ada);
    assert_eq!(api.get("/mail/sieve").await.expect(200).text(), script);
    api.put("/mail/sieve").body("stop;").await.expect(204);
    editor.gives("GETSCRIPT \"a/b\"", "{5}\r\nstop;\r\nOK").await;
    editor.gives("SETACTIVE \"\"", "OK").await;
    editor.gives("RENAMESCRIPT \"a/b\" \"main\"", "OK").await;
    api.put("/mail/sieve").body("keep;").await.expect(204);
    editor.gives("LISTSCRIPTS", "\"main\"\r\n\"main 2\" ACTIVE\r\nOK").await;
    for number in 2..SCRIPTS {
        editor.gives(&format!("PUTSCRIPT \"{number}\" \"keep;\""), "OK").await;
    }
    editor.gives("PUTSCRIPT \"more\" \"keep;\"", "NO (QUOTA/MAXSCRIPTS)").await;
    editor.gives("PUTSCRIPT \"main\" \"discard;\"", "OK").await;
    editor.gives("LOGOUT", "OK").await;
    assert_eq!(editor.line().await, "");

    let mut other = Editor::greeted(&node).await;
    other.gives(&format!("AUTHENTICATE \"PLAIN\" {}", plain("bob", &bob.password)), "OK").await;
    other.gives("LISTSCRIPTS", "OK").await;
    let admin = node.api(&ring.admin().await);
    admin.request("PATCH", "/admin/accounts/bob").json(json!({"disabled": true})).await.expect(200);
    let other = tokio::sync::Mutex::new(other);
    eventually("the disabled account's session to end", || async {
        other.lock().await.ask("LISTSCRIPTS").await.starts_with("BYE").then_some(())
    })
    .await;

    Editor::greeted(&node).await.gives("NOOP {99999999+}", "BYE").await;
    let mut guesser = Editor::greeted(&node).await;
    let mut replies = Vec::new();
    while !replies.last().is_some_and(|last: &String| last.starts_with("NO (TRYLATER)")) {
        let guess = plain("ada", &format!("guess {}", replies.len()));
        replies.push(guesser.ask(&format!("AUTHENTICATE \"PLAIN\" {guess}")).await);
        assert!(replies.len() < 100, "guessing is not slowed: {replies:?}");
    }
}

#[tokio::test]
#[ignore = "needs sieve-connect"]
async fn sieve_connect_uploads_activates_and_downloads_over_tls() {
    let ring = Ring::builder(1).sieve_port().tls().start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let connect = async |args: &str| {
        let mut command = Command::new("sieve-connect");
        command.current_dir(ring.folder()).env("HOME", ring.folder());
        command.args(["--nosrv", "--server", "127.0.0.1", "--tlshostname", "localhost"]);
        command.args(["--port", &node.address("sieve").port().to_string(), "--noclearchan"]);
        command.arg("--tlscafile").arg(&ring.certificate().ca);
        command.args(["--user", "ada", "--passwordfd", "0"]).args(args.split(' '));
        run(&mut command, format!("{}\n", ada.password).as_bytes()).await
    };
    let script = "require \"fileinto\";\r\nif size :over 1M {\r\n  fileinto \"Große\";\r\n}\r\n";
    fs::write(ring.folder().join("good"), script).unwrap();
    fs::write(ring.folder().join("bad"), "keep;\nfrob;\n").unwrap();

    connect("--localsieve good --remotesieve work --upload").await.expect(0);
    connect("--localsieve bad --remotesieve work --upload")
        .await
        .says("line 2: there is no command");
    connect("--remotesieve work --activate").await.expect(0);
    connect("--list").await.expect(0).says("\"work\" ACTIVE");
    assert_eq!(node.api(&ada).get("/mail/sieve").await.expect(200).text(), script);
    connect("--remotesieve work --localsieve back --download").await.expect(0);
    let back = fs::read_to_string(ring.folder().join("back")).unwrap();
    assert_eq!(Vec::from_iter(back.trim_end().lines()), Vec::from_iter(script.lines()));
    connect("--deactivate").await.expect(0);
    connect("--remotesieve work --delete").await.expect(0);
    assert_eq!(node.api(&ada).get("/mail/scripts").await.expect(200).json()["scripts"], json!([]));
}
