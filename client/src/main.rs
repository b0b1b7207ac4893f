//! The `ringbox` program.

fn main() -> std::process::ExitCode {
    ringbox::cli::main()
}
