//! Installing a node as the systemd service `ringbox`, with the limits of the packaged unit.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use crate::cli::process::{own_program, typed};

const PACKAGED: &str = include_str!("../../../systemd/ringbox@.service");
const UNIT: &str = "/etc/systemd/system/ringbox.service";
const USER: &str = "ringbox";
/// What the unit hides from the node.
const HIDDEN: [&str; 5] = ["/home", "/root", "/run/user", "/tmp", "/var/tmp"];

/// Refuses what would keep the service from starting, before anything is made.
pub fn check(dir: &Path) -> Result<()> {
    ensure!(
        Path::new("/run/systemd/system").is_dir(),
        "this machine does not run systemd; leave out --service"
    );
    ensure!(rustix::process::geteuid().is_root(), "--service needs root; put sudo in front");
    for (path, cure) in [(dir, "leave out --dir"), (&own_program(), "copy it to /usr/local/bin")] {
        if let Some(hidden) = HIDDEN.iter().find(|hidden| path.starts_with(hidden)) {
            bail!("the service cannot see {hidden}, and so not {}; {cure}", typed(path));
        }
        let is_plain =
            |text: &str| !text.contains(|it: char| it.is_control() || "\"'\\%$".contains(it));
        ensure!(path.to_str().is_some_and(is_plain), "a unit cannot name {}; {cure}", typed(path));
    }
    // The folder is about to change its owner, with all that it holds.
    let is_own = dir.join(super::NAME).exists()
        || dir.join(super::TICKET).exists()
        || dir.join(super::WISHES).exists();
    let mut others =
        dir.read_dir().into_iter().flatten().flatten().filter(|it| it.file_name() != "lost+found");
    ensure!(
        is_own || others.next().is_none(),
        "{} holds other things; pass a new folder as --dir",
        typed(dir)
    );
    Ok(())
}

pub fn install(dir: &Path) -> Result<()> {
    if run(Command::new("id").arg(USER)).is_err() {
        let flags =
            ["--system", "--user-group", "--no-create-home", "--shell", "/usr/sbin/nologin"];
        run(Command::new("useradd").args(flags).arg("--home-dir").arg(dir).arg(USER))?;
    }
    run(Command::new("chown").args(["-RH", &format!("{USER}:")]).arg(dir))?;
    std::fs::write(UNIT, unit(&own_program(), dir))
        .with_context(|| format!("cannot write {UNIT}"))?;
    run(Command::new("chmod").args(["644", UNIT]))?;
    run(Command::new("systemctl").arg("daemon-reload"))?;
    run(Command::new("systemctl").args(["enable", "--now", "ringbox.service"]))
}

fn run(command: &mut Command) -> Result<()> {
    let failed =
        format!("cannot install the service, since {} failed", command.get_program().display());
    let output = command.output().context(failed.clone())?;
    ensure!(
        output.status.success(),
        "{failed}: {}",
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(())
}

fn unit(program: &Path, dir: &Path) -> String {
    let (program, dir) = (program.display(), dir.display());
    let packaged = PACKAGED.replace("\\\n", "");
    let adapt = |line: &str| match line.split('=').next() {
        Some("Description") => Some("Description=Ringbox node\n".to_owned()),
        Some("RequiresMountsFor") => Some(format!("RequiresMountsFor=\"{dir}\"\n")),
        Some("ExecStart") => Some(format!("ExecStart=\"{program}\" run --dir \"{dir}\"\n")),
        Some("StateDirectory") => Some(format!("ReadWritePaths=\"{dir}\"\n")),
        Some("StateDirectoryMode") => None,
        _ => Some(format!("{line}\n")),
    };
    packaged.lines().skip_while(|line| *line != "[Unit]").filter_map(adapt).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_unit_runs_this_folder_under_the_packaged_limits() {
        let unit = unit(Path::new("/usr/bin/ringbox-node"), Path::new("/srv/my ring"));
        let lines: Vec<_> = unit.lines().collect();
        for line in [
            r#"ExecStart="/usr/bin/ringbox-node" run --dir "/srv/my ring""#,
            r#"ReadWritePaths="/srv/my ring""#,
            "User=ringbox",
            "ProtectSystem=strict",
        ] {
            assert!(lines.contains(&line), "{line} is not in {unit}");
        }
        assert!(!unit.contains('%') && !unit.contains("/var/lib/ringbox"), "{unit}");
    }
}
