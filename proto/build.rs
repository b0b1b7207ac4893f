//! Compiles every file in `protos/`, with no need for `protoc`.

use std::{error::Error, fs};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=protos");
    let mut files = fs::read_dir("protos")?
        .map(|entry| entry.map(|entry| entry.path()))
        .collect::<Result<Vec<_>, _>>()?;
    files.sort();
    prost_build::Config::new()
        .bytes(["."])
        .include_file("protos.rs")
        .compile_fds(protox::compile(files, ["protos"])?)?;
    Ok(())
}
