//! The `dppsp` program.

#[global_allocator]
static ALLOCATOR: dppsp::Allocator = dppsp::Allocator;

fn main() -> std::process::ExitCode {
    dppsp::built_in_main()
}
