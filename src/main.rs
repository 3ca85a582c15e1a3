//! The `icn-manager` program.

fn main() -> std::process::ExitCode {
    icn_manager::main()
}
