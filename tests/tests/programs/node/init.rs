//! `ringbox-node init`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::Value;

use super::run_in;

#[tokio::test]
async fn init_writes_a_file_and_a_private_secret_and_replaces_neither() {
    let folder = tempfile::tempdir().unwrap();
    let (config, secret) = (folder.path().join("nodes.json"), folder.path().join("ring.secret"));
    run_in(folder.path(), &["init", "attic=10.0.0.1:7101"]).await.expect(1).says("no port");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);

    let args = [
        "init",
        "--tls",
        "--domain",
        "example.test",
        "attic=10.0.0.1",
        "fd00::2",
        "shed.example.test",
    ];
    run_in(folder.path(), &args).await.expect(0).says("--name attic");
    let (written, chosen) =
        (fs::read_to_string(&config).unwrap(), fs::read_to_string(&secret).unwrap());
    let file: Value = serde_json::from_str(&written).unwrap();
    assert_eq!(file["nodes"][0]["smtp"], "10.0.0.1:25");
    assert_eq!(file["nodes"][1]["peer"], "[fd00::2]:7101");
    assert_eq!(file["nodes"][2]["tls"]["cert"], "cert.pem");
    assert!(chosen.trim().len() >= 32 && !written.contains(chosen.trim()));
    assert_eq!(fs::metadata(&secret).unwrap().permissions().mode() & 0o77, 0);

    run_in(folder.path(), &["init"]).await.expect(1).says("exists already");
    run_in(folder.path(), &["init", "--config", "other.json"])
        .await
        .expect(0)
        .says("kept the secret");
    assert_eq!(fs::read_to_string(&config).unwrap(), written);
    assert_eq!(fs::read_to_string(&secret).unwrap(), chosen);
}
