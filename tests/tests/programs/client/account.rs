//! Signing in, what is saved, and the rules that every command shares.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use ringbox_tests::{Cli, Ring};

use super::{start, write};

const SAVED: &str = ".config/ringbox/login.json";

#[tokio::test]
async fn a_login_is_saved_until_logout_and_the_environment_overrides_it() {
    let ring = Ring::start(1).await;
    let (url, cli) = (ring.node(0).url(), Cli::new(&ring.folder().join("home")));
    let signup = ["--node", &url, "signup", "ada"];
    cli.run_with_input(&signup, b"first secret words\r\n").await.expect(0);
    assert_eq!(cli.run(&["whoami"]).await.expect(0).stdout, "ada\n");
    assert_eq!(fs::metadata(cli.home().join(SAVED)).unwrap().permissions().mode() & 0o77, 0);
    cli.run_with_input(&signup, b"other secret words\n").await.expect(1);

    let as_bob = cli.clone().env("RINGBOX_TOKEN", &ring.sign_up("bob").await.token);
    assert_eq!(as_bob.run(&["whoami"]).await.expect(0).stdout, "bob\n");
    as_bob.run(&["logout"]).await.expect(0);
    as_bob.run(&["whoami"]).await.expect(3);

    cli.run_with_input(&["passwd"], b"first secret words\nsecond secret words\n").await.expect(0);
    let token = cli.run(&["token", "create", "backups"]).await.expect(0).stdout;
    cli.run(&["token", "ls"]).await.expect(0).says("backups");
    cli.run(&["logout"]).await.expect(0);
    cli.run(&["ls"]).await.expect(3).says("ringbox login");
    cli.clone().env("RINGBOX_TOKEN", &token).run(&["ls"]).await.expect(0);

    cli.run_with_input(&["login"], b"ada\nfirst secret words\n").await.expect(3).says("wrong");
    cli.run(&["login", "ada"]).await.expect(2).says("password is missing");
    write(&cli, SAVED, "{\"nodes\": ");
    cli.run(&["ls"]).await.expect(3).says("is damaged");
    let cli = cli.env("RINGBOX_PASSWORD", "second secret words");
    let reply = cli.run(&["login", "ada", "--node", &url, "--json"]).await.expect(0).json();
    ring.node(0)
        .anonymous()
        .with_token(reply["token"].as_str().unwrap())
        .get("/me")
        .await
        .expect(200);
    cli.run(&["ls"]).await.expect(0);
}

#[tokio::test]
async fn an_invited_user_reaches_a_tls_ring_only_with_its_authority() {
    let ring = Ring::builder(1).tls().set("signup", "invite").start().await;
    let code = ring.cli(&ring.admin().await).run(&["invite", "Ada"]).await.expect(0).stdout;
    let cli = Cli::new(&ring.folder().join("home")).env("RINGBOX_PASSWORD", "first secret words");
    let url = ring.node(0).url();
    let signup = ["--node", &url, "signup", "ada", "--invitation", code.trim()];
    cli.run(&signup).await.expect(3).says("--ca");
    write(&cli, "ca.pem", "no certificate");
    cli.clone().env("RINGBOX_CA", "ca.pem").run(&signup).await.expect(2).says("PEM");

    fs::copy(&ring.certificate().ca, cli.home().join("ca.pem")).unwrap();
    cli.run(&[&signup[..], &["--ca", "ca.pem"]].concat()).await.expect(0);
    assert_eq!(cli.run(&["whoami"]).await.expect(0).stdout, "ada\n");
}

#[tokio::test]
async fn bad_usage_exits_with_2_and_help_needs_no_ring() {
    let home = tempfile::tempdir().unwrap();
    let cli = Cli::new(home.path());
    for (args, advice) in [
        (&["uplod"][..], "upload"),
        (&["upload"], "<LOCAL>"),
        (&["ls"], "--node"),
        (&["ls", "--node", "ftp://localhost"], "not a node's URL"),
        (&["rm", "-r", ""], "the path is empty"),
        (&["rm", "-r", "/a/.."], "cannot be a name"),
        (&["share", "create", "/a", "--expires", "soon"], "7d"),
    ] {
        cli.run(args).await.expect(2).says(advice);
    }
    cli.run(&["--help"]).await.expect(0).says("Exit codes");
    for shell in ["bash", "zsh", "fish"] {
        cli.run(&["completions", shell]).await.expect(0).says("cput");
    }
}

#[tokio::test]
async fn cells_are_read_written_and_compared_as_bytes() {
    let (_ring, _, cli) = start(1).await;
    let (row, column) = ("a row/ü", "x/y?z#%41");
    cli.run(&["kv", "get", row, column]).await.expect(1);
    cli.run(&["kv", "cput", row, column, "", "1"]).await.expect(1);
    cli.run(&["kv", "put", row, column, "-1", "--new"]).await.expect(0);
    cli.run(&["kv", "put", row, column, "5", "--new"]).await.expect(1);
    cli.run(&["kv", "cput", row, column, "0", "1"]).await.expect(1);
    let written =
        cli.run(&["kv", "cput", row, column, "-1", "a\tb", "--json"]).await.expect(0).json();
    let cell = cli.run(&["kv", "get", row, column, "--json"]).await.expect(0).json();
    assert_eq!((&cell["value"], &cell["version"]), (&"a\tb".into(), &written["version"]));

    cli.run_with_input(&["kv", "put", row, "raw"], b"\xff\0\n").await.expect(0);
    assert_eq!(cli.run(&["kv", "get", row, "raw"]).await.expect(0).stdout_bytes, b"\xff\0\n");
    let scan = cli.run(&["kv", "scan", row]).await.expect(0).stdout;
    assert_eq!(scan, format!("raw\tbase64:/wAK\n{column}\ta\\tb\n"));
    cli.run(&["kv", "delete", row, "raw"]).await.expect(0);
    cli.run(&["kv", "get", row, "raw"]).await.expect(1);
    cli.run(&["kv", "delete", "..", "trash"]).await.expect(2);
}
