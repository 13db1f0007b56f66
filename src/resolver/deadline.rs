//! How long a caller waits, where one wait lies inside another.

use std::time::Duration;

use tokio::time::Instant;

tokio::task_local!(static DEADLINE: Instant);

/// An inner wait ends this much before the one around it, so it can still offer a stale copy from
/// the store.
const MARGIN: Duration = Duration::from_millis(100);

/// None if `timeout` passes first, or the time of the wait around this one.
pub async fn within<T>(timeout: Duration, work: impl Future<Output = T>) -> Option<T> {
    let outer = DEADLINE.try_with(|end| end.saturating_duration_since(Instant::now()));
    let left = outer.map_or(timeout, |left| left.saturating_sub(MARGIN.min(timeout / 10)));
    let deadline = tokio::time::sleep(left).deadline();
    tokio::time::timeout_at(deadline, DEADLINE.scope(deadline, work)).await.ok()
}
