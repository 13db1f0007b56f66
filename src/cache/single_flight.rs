//! Work that concurrent callers share, and that outlives callers who give up.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::watch;

use crate::error::{Code, Result};

pub struct SingleFlight<K, V>(Arc<Board<K, V>>);

type Board<K, V> = Mutex<HashMap<K, watch::Receiver<Option<Result<V>>>>>;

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
        let mut board = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut outcome = board.entry(key.clone()).or_insert_with(|| ours.clone()).clone();
        drop(board);
        if outcome.same_channel(&ours) {
            let landing = InFlight { board: self.0.clone(), key };
            tokio::spawn(async move {
                let result = work.await;
                drop(landing);
                sender.send_replace(Some(result));
            });
        }
        async move {
            let result = outcome.wait_for(Option::is_some).await.ok().and_then(|it| it.clone());
            result.unwrap_or_else(|| Err(Code::FetchFailure.because("the look-up was cut short")))
        }
    }
}

/// Takes a flight off the board, however it ends.
struct InFlight<K: Eq + Hash, V> {
    board: Arc<Board<K, V>>,
    key: K,
}

impl<K: Eq + Hash, V> Drop for InFlight<K, V> {
    fn drop(&mut self) {
        self.board.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.key);
    }
}
