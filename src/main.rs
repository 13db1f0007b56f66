fn main() -> std::process::ExitCode {
    samlmd::run(std::env::args_os())
}
