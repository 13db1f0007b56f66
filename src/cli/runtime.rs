//! The threads that a command runs on.

use super::output::Failure;

/// Runs `work` to its end, and abandons whatever it left running.
pub fn block_on<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    // Each thread costs memory, and a few answer more than any login system can ask.
    let cores = std::thread::available_parallelism().map_or(1, usize::from).min(8);
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime =
        builder.worker_threads(cores).max_blocking_threads(cores + 3).enable_all().build();
    let runtime =
        runtime.map_err(|error| Failure::usage(format!("cannot start threads: {error}")))?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    outcome
}
