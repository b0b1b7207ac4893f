//! The `ringbox-node` program.

fn main() -> std::process::ExitCode {
    ringbox_node::cli::main()
}
