//! The `icn-manager` program.

/// Reports are many small strings that one thread makes and another frees, which the system's
/// allocator does slowly and without giving the memory back.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    icn_manager::main()
}
