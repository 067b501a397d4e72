//! The `tiestream` program.

fn main() -> std::process::ExitCode {
    tiestream::cli_main()
}
