use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::SeqCst};

use tokio::sync::Semaphore;

use super::*;

const MINUTE: Duration = Duration::from_secs(60);

type Value = ([u8; 1], Freshness);

/// A publisher whose value is a number, where zero is a failure, and a store of one record.
#[derive(Default)]
struct Origin {
    clock: Clock,
    flushes: Arc<Flushes>,
    version: AtomicU8,
    fetches: AtomicU8,
    gate: Mutex<Option<Arc<Semaphore>>>,
    stored: Mutex<Option<Value>>,
    /// The next read of the store meets a flush that leaves the record alone.
    meets_flush: AtomicBool,
}

struct FromOrigin(Arc<Origin>);

impl Load<Value> for FromOrigin {
    fn fetch(&self, _: Option<Arc<Value>>, _: Reuse) -> BoxFuture<'_, Result<Value>> {
        Box::pin(async {
            let (version, gate) = (self.0.version.load(SeqCst), self.0.gate.lock().unwrap().take());
            self.0.fetches.fetch_add(1, SeqCst);
            if let Some(gate) = gate {
                drop(gate.acquire().await);
            }
            let value = ([version], Freshness::new(self.0.clock.now(), MINUTE * 100));
            (version > 0).then_some(value).ok_or(Code::FetchFailure.because("down"))
        })
    }

    fn record(&self) -> Option<&dyn Stored<Value>> {
        Some(self)
    }
}

impl Stored<Value> for FromOrigin {
    fn read(&self) -> Option<Value> {
        if self.0.meets_flush.swap(false, SeqCst) {
            self.0.flushes.flush(None, || {});
        }
        *self.0.stored.lock().unwrap()
    }

    fn write(&self, value: &Value) {
        *self.0.stored.lock().unwrap() = Some(*value);
    }
}

#[derive(Clone)]
struct Scene(Arc<Origin>, Loader<[u8; 0], Value>);

impl Scene {
    fn new(memory: u64) -> Self {
        let origin = Arc::new(Origin { version: 1.into(), ..Origin::default() });
        let Origin { clock, flushes, .. } = &*origin;
        let setup = LoaderSetup { clock, flushes, negative_duration: MINUTE, failure_memory: 9999 };
        let loader = Loader::new(Memory::favouring_recent(memory), &setup);
        Self(origin, loader)
    }

    async fn get(&self) -> Option<u8> {
        Some(self.1.get([], Reuse::Fresh, FromOrigin(self.0.clone())).await.ok()?.0[0])
    }

    async fn fetched(&self, times: u8) {
        let waiting = async {
            while self.0.fetches.load(SeqCst) < times {
                tokio::task::yield_now().await;
            }
        };
        tokio::time::timeout(MINUTE, waiting).await.unwrap();
    }
}

#[tokio::test]
async fn callers_share_a_fetch_and_the_store_serves_what_memory_cannot_hold() {
    for memory in [9999, 0] {
        let scene = Scene::new(memory);
        assert_eq!(tokio::join!(scene.get(), scene.get()), (Some(1), Some(1)));
        scene.0.version.store(2, SeqCst);
        assert_eq!(scene.get().await, Some(1));
        scene.0.clock.advance(MINUTE * 100);
        assert_eq!(scene.1.held(&[], FromOrigin(scene.0.clone())).await.unwrap().0, [1]);
        assert_eq!((scene.get().await, scene.0.fetches.load(SeqCst)), (Some(2), 2));
    }
}

#[tokio::test]
async fn a_fetch_that_a_flush_overtook_is_neither_served_nor_kept() {
    for first in [1, 0] {
        let (scene, gate) = (Scene::new(9999), Arc::new(Semaphore::new(0)));
        scene.0.version.store(first, SeqCst);
        *scene.0.gate.lock().unwrap() = Some(gate.clone());
        let overtake = async {
            scene.fetched(1).await;
            scene.0.version.store(2, SeqCst);
            scene.0.flushes.flush(None, || {});
            assert_eq!(scene.get().await, Some(2));
            gate.add_permits(1);
        };
        assert_eq!(tokio::join!(scene.get(), overtake).0, Some(2));
        assert_eq!((scene.get().await, scene.0.stored.lock().unwrap().unwrap().0), (Some(2), [2]));
    }
}

#[tokio::test]
async fn a_flush_of_something_else_does_not_hide_what_is_held() {
    let scene = Scene::new(0);
    assert_eq!(scene.get().await, Some(1));
    scene.0.meets_flush.store(true, SeqCst);
    assert_eq!(scene.1.held(&[], FromOrigin(scene.0.clone())).await.unwrap().0, [1]);
}

#[tokio::test]
async fn a_failure_is_remembered_but_that_of_an_early_refresh_is_served_to_nobody() {
    let scene = Scene::new(9999);
    scene.0.version.store(0, SeqCst);
    assert_eq!(scene.get().await, None);
    scene.0.version.store(1, SeqCst);
    assert_eq!(scene.get().await, None);
    scene.0.clock.advance(MINUTE);
    assert_eq!(scene.get().await, Some(1));

    scene.0.version.store(0, SeqCst);
    scene.0.clock.advance(MINUTE * 100 - MINUTE / 2);
    assert_eq!(scene.get().await, Some(1));
    scene.fetched(3).await;
    scene.0.version.store(2, SeqCst);
    scene.0.clock.advance(MINUTE / 2);
    assert_eq!(scene.get().await, Some(2));
}
