//! The daemon under test. It has a runtime of its own, so that a restart ends all that it was doing.

use std::sync::Arc;

use tokio::runtime::{Builder, Runtime};
use tokio::task::spawn_blocking;

use crate::harness::{Samlmd, World};

pub struct Daemon {
    samlmd: Arc<Samlmd>,
    runtime: Background,
}

/// A runtime that may be dropped inside another, as it is when a check fails.
struct Background(Option<Runtime>);

impl Daemon {
    pub async fn start(world: &Arc<World>, settings: String) -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let (runtime, world) = (Background(Some(runtime)), world.clone());
        let samlmd = runtime.run(async move { world.start(&settings).await }).await;
        Self { samlmd: samlmd.into(), runtime }
    }

    pub async fn reload(&self, world: &Arc<World>, settings: String) {
        let (world, samlmd) = (world.clone(), self.samlmd.clone());
        self.runtime.run(async move { world.reload(&samlmd, &settings).await }).await;
    }

    pub async fn stop(mut self) {
        let daemon = Arc::into_inner(self.samlmd).unwrap().daemon;
        self.runtime.run(daemon.shut_down()).await;
        // A runtime that ends drops the writes in its queue. This is behind them all.
        self.runtime.run(async { spawn_blocking(|| {}).await.unwrap() }).await;
        let runtime = self.runtime.0.take();
        spawn_blocking(|| drop(runtime)).await.unwrap();
    }
}

impl Background {
    async fn run<T: Send + 'static>(&self, work: impl Future<Output = T> + Send + 'static) -> T {
        self.0.as_ref().unwrap().spawn(work).await.unwrap()
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
