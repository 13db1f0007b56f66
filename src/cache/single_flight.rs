//! Work that concurrent callers share, and that outlives callers who give up.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex};

use futures_util::FutureExt;
use tokio::sync::watch;

use crate::error::{Code, Result};
use crate::lock::lock;

pub struct SingleFlight<K, V>(Arc<UnderWay<K, V>>);

type UnderWay<K, V> = Mutex<HashMap<K, watch::Receiver<Option<Result<V>>>>>;

impl<K, V> Default for SingleFlight<K, V> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<K, V> SingleFlight<K, V>
where
    K: Clone + Eq + Hash + Send + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Starts `work`, unless work for `key` is under way. It runs whether or not anyone waits.
    pub fn join<W>(&self, key: K, work: W) -> impl Future<Output = Result<V>> + use<K, V, W>
    where
        W: Future<Output = Result<V>> + Send + 'static,
    {
        let (sender, ours) = watch::channel(None);
        let mut under_way = lock(&self.0);
        let mut outcome = under_way.entry(key.clone()).or_insert_with(|| ours.clone()).clone();
        drop(under_way);
        if outcome.same_channel(&ours) {
            let entry = InFlight { under_way: self.0.clone(), key };
            let task = async move {
                let result = work.await;
                drop(entry);
                sender.send_replace(Some(result));
            };
            // Boxed, so that tokio's code for a task is not compiled for each caller.
            tokio::spawn(task.boxed());
        }
        async move {
            let result = outcome.wait_for(Option::is_some).await.ok().and_then(|it| it.clone());
            result.unwrap_or_else(|| Err(Code::FetchFailure.because("the look-up was cut short")))
        }
    }
}

/// Removes its key, however the work ends.
struct InFlight<K: Eq + Hash, V> {
    under_way: Arc<UnderWay<K, V>>,
    key: K,
}

impl<K: Eq + Hash, V> Drop for InFlight<K, V> {
    fn drop(&mut self) {
        lock(&self.under_way).remove(&self.key);
    }
}
