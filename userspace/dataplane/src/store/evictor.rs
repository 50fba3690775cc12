//! The threads that keep the kernel supplied with free cells.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use mrtcp_common::store::SeriesId;
use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::event::{EventfdFlags, Timespec, eventfd};

use super::Objects;
use super::arrivals::Registrar;
use super::events::{BATCH, Events};
use super::policy::Keeper;
use crate::error::{Doing, Result};

/// The kernel wakes us when cells run low. This is for everything else, such as a purge.
const TICK: Timespec = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };
/// After a batch of this many reports the tick is shorter. The ring then overflows only at four
/// million series a second, and all series are reviewed if it does.
const BUSY: usize = 256;
const BUSY_TICK: Timespec = Timespec { tv_sec: 0, tv_nsec: 16_000_000 };
const STOP: u64 = 0;

/// After each batch, reports gather for this long for each cell of the reserve: at 2 GB/s, an eighth
/// of it is taken meanwhile. Without the pause, a flood has both threads wake for every few reports.
const PAUSE_PER_CELL: Duration = Duration::from_nanos(128);

/// Evicts until it is dropped.
pub struct Evictor {
    stop: OwnedFd,
    threads: Vec<JoinHandle<()>>,
}

impl Evictor {
    /// One thread empties the kernel's ring of events, so that it does not overflow while the
    /// other is busy evicting.
    pub fn start(objects: Arc<Objects>) -> Result<Self> {
        let (shared, pause) = (objects.clone(), PAUSE_PER_CELL * objects.store.settings.low_water);
        let stop = eventfd(0, EventfdFlags::CLOEXEC).doing("make an eventfd")?;
        let bell = bell(&objects.events, &stop).doing("watch the event ring")?;
        let (sender, receiver) = crossbeam_channel::bounded(64);
        let named = |name: &str| thread::Builder::new().name(name.into());
        let threads = vec![
            named("events")
                .spawn(move || listen(&shared.events, &bell, &sender, pause))
                .doing("start a thread")?,
            named("evict").spawn(move || evict(&objects, &receiver)).doing("start a thread")?,
        ];
        Ok(Self { stop, threads })
    }
}

impl Drop for Evictor {
    fn drop(&mut self) {
        if rustix::io::write(&self.stop, &1_u64.to_ne_bytes()).is_ok() {
            self.threads.drain(..).for_each(|thread| drop(thread.join()));
        }
    }
}

/// Waits for the order to stop, or for the kernel's call. A plain `poll` would also end for the
/// reports that the kernel has not called about, and so for nearly each one.
fn bell(events: &Events, stop: &OwnedFd) -> rustix::io::Result<OwnedFd> {
    let bell = epoll::create(CreateFlags::CLOEXEC)?;
    epoll::add(&bell, stop, EventData::new_u64(STOP), EventFlags::IN)?;
    epoll::add(&bell, events, EventData::new_u64(!STOP), EventFlags::IN | EventFlags::ET)?;
    Ok(bell)
}

fn listen(events: &Events, bell: &OwnedFd, batches: &Sender<Vec<SeriesId>>, pause: Duration) {
    let mut rung = Vec::with_capacity(2);
    loop {
        let batch = events.take();
        let (pause, patience) = match batch.len() {
            0 => (Duration::ZERO, TICK),
            1..BUSY => (pause, TICK),
            BUSY..BATCH => (pause, BUSY_TICK),
            _ => (Duration::ZERO, Timespec::default()),
        };
        if batches.send(batch).is_err() {
            return;
        }
        thread::sleep(pause);
        epoll::wait(bell, spare_capacity(&mut rung), Some(&patience)).ok();
        if rung.drain(..).any(|event| event.data.u64() == STOP) {
            return;
        }
    }
}

fn evict(objects: &Objects, batches: &Receiver<Vec<SeriesId>>) {
    let (mut keeper, mut registrar) = (Keeper::new(objects), Registrar::new(objects));
    while let Some(batch) = next_batch(objects, batches) {
        registrar.tend();
        keeper.review(batch);
        keeper.make_room();
    }
}

/// The next series that the kernel or the slow path has changed, or `None` at the end.
fn next_batch(objects: &Objects, batches: &Receiver<Vec<SeriesId>>) -> Option<Vec<SeriesId>> {
    crossbeam_channel::select! {
        recv(batches) -> batch => batch.ok(),
        recv(objects.changed) -> id => {
            Some(id.into_iter().chain(objects.changed.try_iter().take(4096)).collect())
        }
    }
}
