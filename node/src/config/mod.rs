//! `nodes.json`.

pub struct Config;
