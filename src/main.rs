fn main() -> std::process::ExitCode {
    stagflow::main()
}
