#[global_allocator]
static ALLOCATOR: stagflow::Allocator = stagflow::Allocator;

fn main() -> std::process::ExitCode {
    stagflow::main()
}
