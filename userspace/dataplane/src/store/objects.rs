//! Content Objects, read and inserted from user space. `mrtcp_common::ccnx::record` has the layout.
//!
//! An insert fills a series that nobody else can see, and then publishes it. So it holds no lock
//! that the kernel could wait for, or that its death could leave behind.

use std::iter;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU64, fence};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::SystemTime;

use crossbeam_channel::{Receiver, Sender};
use mrtcp_ccnx_wire::{Dialect, NameRef, PacketView, unix_millis};
use mrtcp_common::ccnx::name::{hash_name, shorten};
use mrtcp_common::ccnx::record::{Record, Scope};
use mrtcp_common::ccnx::tally::Tally;
use mrtcp_common::checksum::Sum;
use mrtcp_common::counter::Counter;
use mrtcp_common::store::{CELL_BYTES, CellId, SeriesId, SeriesKey, Slab, State, slot};

use super::catalogue::{Catalogue, Holding};
use super::events::Events;
use super::names::is_still;
use super::tallies::Tallies;
use super::{Store, Victim, available, cells, key, state};
use crate::Result;
use crate::kernel::map::{Map, Maps, Shared, bytes_of, from_bytes};
use crate::kernel::now;

/// The store, as CCNx sees it.
pub struct Objects {
    pub(super) store: Store,
    /// The series that the slow path has added or retired, for the evictor.
    pub(super) changed: Receiver<SeriesId>,
    pub(super) report: Sender<SeriesId>,
    pub(super) events: Events,
    pub(super) dialect: Dialect,
    cell_map: Map,
    tallies: Tallies,
    /// A cache that carries no CCNx never maps its cells.
    slabs: OnceLock<Option<Shared<Slab>>>,
    catalogue: Mutex<Catalogue>,
}

/// A copy of a stored object.
pub struct Stored {
    /// The packet, as it arrived.
    pub packet: Vec<u8>,
    /// What the store knows of it.
    pub record: Record,
    pub(super) id: SeriesId,
}

impl Objects {
    pub(crate) fn new(maps: &Maps, store: Store, dialect: Dialect) -> Result<Self> {
        let (report, changed) = crossbeam_channel::unbounded();
        Ok(Self {
            events: Events::open(maps, store.settings.cells)?,
            store,
            changed,
            report,
            dialect,
            cell_map: maps.get("mrtcp_cells")?.reopen()?,
            tallies: Tallies::open(maps)?,
            slabs: OnceLock::new(),
            catalogue: Mutex::new(Catalogue::new(maps.get("mrtcp_ccn_hits")?.reopen()?)),
        })
    }

    /// The hash under which the store and the PIT keep a name.
    pub fn name_hash(&self, name: &[u8]) -> u64 {
        shorten(hash_name(name, self.store.settings.seed), self.store.settings.ccn_hash_bits)
    }

    /// The hash that stands for all the chunks of a content.
    pub fn content_hash(&self, scope: Scope, content: NameRef<'_>) -> u64 {
        let seed = self.store.settings.seed;
        hash_name(content.as_bytes(), seed) ^ scope.salt(seed)
    }

    /// The fresh object that is stored under the hash of `name`. It may have another name.
    pub fn get(&self, scope: Scope, name: &[u8]) -> Option<Stored> {
        let (id, seen) = self.find(&scope.key(self.name_hash(name)))?;
        self.read(id, seen).filter(|stored| stored.record.deadline > today())
    }

    /// Records that an object has answered an Interest.
    pub fn count_hit(&self, stored: &Stored) {
        let series = self.store.get(stored.id);
        series.used.fetch_max(now(), Relaxed);
        series.extra.fetch_add(1, Relaxed);
        self.catalogue().count_hit(stored.record.content);
    }

    /// The hits of one object.
    pub fn hits(&self, stored: &Stored) -> u64 {
        let series = self.store.get(stored.id);
        series.extra.load(Relaxed) + self.tallies.of(Tally::new(stored.id, state(series)))
    }

    /// What is held of a content, whose name is that of its objects without the chunk number.
    pub fn holding(&self, scope: Scope, content: NameRef<'_>) -> Option<Holding> {
        self.catch_up();
        self.expire_from_catalogue().holding(scope, content)
    }

    /// The same for every content whose name starts with `prefix`, in the order of their names.
    pub fn holdings(&self, scope: Scope, prefix: NameRef<'_>, limit: usize) -> Vec<Holding> {
        self.catch_up();
        self.expire_from_catalogue().holdings(scope, prefix, limit)
    }

    /// Stores an object of this node's forwarder, unless it is stale or too long. Returns whether
    /// it did. A nameless object is stored under its SHA-256 hash.
    pub fn insert(&self, object: &PacketView<'_>) -> std::result::Result<bool, Counter> {
        let Some((key, image)) = self.image(object) else { return Ok(false) };
        let slabs = self.slabs().ok_or(Counter::PassStoreFull)?;
        if let Some((id, seen)) = self.find(&key) {
            self.retire(id, seen).then_some(()).ok_or(Counter::PassStoreBusy)?;
        }
        let (store, supply) = (&self.store, self.store.supply());
        let pieces = image.chunks(CELL_BYTES as usize);
        let id = (available(supply) >= pieces.len() as u64)
            .then(|| store.take_series())
            .flatten()
            .ok_or(Counter::PassStoreFull)?;
        let series = store.get(id);
        series.key.iter().zip(key.0).for_each(|(word, value)| word.store(value, Relaxed));
        let mut taken = iter::once(id.own_cell()).chain(iter::from_fn(|| store.take_cell()));
        let filled = series.cells.iter().zip(pieces).all(|(place, piece)| {
            let Some(cell) = taken.next() else { return false };
            slabs.write(cell, piece);
            place.store(cell.0 + 1, Relaxed);
            true
        });
        let (bucket, tag) = store.place(store.hash(&key));
        let claim =
            |place: &AtomicU64| place.compare_exchange(0, slot(tag, id), SeqCst, SeqCst).is_ok();
        let is_indexed = filled && bucket.slots.iter().any(claim);
        series.used.store(now(), Relaxed);
        series.full.store(1, Relaxed);
        series.state.store(
            state(series).next(if is_indexed { State::LIVE } else { State::RETIRED }).0,
            Release,
        );
        self.events.backlog.add(&[id]);
        self.report.send(id).ok();
        match (filled, is_indexed) {
            (false, _) => Err(Counter::PassStoreFull),
            (_, false) => Err(Counter::PassStoreBusy),
            _ => Ok(true),
        }
    }

    /// The key of an object's series, and its bytes.
    fn image(&self, object: &PacketView<'_>) -> Option<(SeriesKey, Vec<u8>)> {
        let (packet, name) = (object.as_bytes(), object.name());
        let deadline = object.expiry().into_iter().chain(object.cache_time()).min();
        let content = name.as_ref().and_then(|name| name.split_chunk(self.dialect));
        let word = |bytes: &[u8]| {
            u32::from_ne_bytes(std::array::from_fn(|at| *bytes.get(at).unwrap_or(&0)))
        };
        let record = Record {
            deadline: deadline.unwrap_or(u64::MAX),
            stored: today(),
            content: content.map_or(0, |(content, _)| self.content_hash(Scope::OWN, content)),
            length: packet.len() as u16,
            // The name follows the heads of the message TLV and of its own.
            name_at: object.header_length() as u16 + 8,
            name_length: name.map_or(0, |name| name.as_bytes().len() as u16),
            sum: packet.chunks(4).map(word).fold(Sum(0), Sum::with).fold(),
        };
        if record.deadline <= record.stored || packet.len() > Record::MAX_PACKET as usize {
            return None;
        }
        let mut image = bytes_of(&record).to_vec();
        image.resize(record.start() as usize, 0);
        image.extend(packet);
        image.resize(image.len().next_multiple_of(8), 0);
        let key = match name {
            Some(name) => Scope::OWN.key(self.name_hash(name.as_bytes())),
            None => Scope::NAMELESS.key(self.name_hash(&object.object_hash().digest)),
        };
        Some((key, image))
    }

    fn find(&self, key: &SeriesKey) -> Option<(SeriesId, State)> {
        let (bucket, tag) = self.store.place(self.store.hash(key));
        let slots = bucket.slots.iter().map(|slot| slot.load(Acquire));
        slots.filter(|slot| (slot >> 32) as u32 == tag).find_map(|slot| {
            let (id, series) = (SeriesId(slot as u32), self.store.get(SeriesId(slot as u32)));
            let seen = state(series).unlocked();
            (seen.is(State::LIVE) && super::key(series).0 == key.0).then_some((id, seen))
        })
    }

    /// The object that a series held in the generation of `seen`, if it was complete.
    fn read(&self, id: SeriesId, seen: State) -> Option<Stored> {
        let (series, slabs) = (self.store.get(id), self.slabs()?);
        (series.full.load(Acquire) != 0).then_some(())?;
        let mut bytes = Vec::new();
        slabs.read(id.own_cell(), size_of::<Record>(), &mut bytes);
        let record: Record = from_bytes(&bytes)?;
        let (start, length) = (record.start() as usize, usize::from(record.length));
        let mut packet = Vec::with_capacity(start + length + 8);
        for cell in cells(series) {
            slabs.read(CellId(cell), (start + length).saturating_sub(packet.len()), &mut packet);
        }
        fence(Acquire);
        (state(series).unlocked() == seen && packet.len() >= start + length).then_some(())?;
        packet.truncate(start + length);
        packet.drain(..start);
        Some(Stored { packet, record, id })
    }

    /// Ends one generation of a series, and leaves the freeing to the evictor.
    fn retire(&self, id: SeriesId, seen: State) -> bool {
        let (word, next) = (&self.store.get(id).state, seen.next(State::RETIRED));
        word.compare_exchange(seen.0, next.0, SeqCst, SeqCst).is_ok()
            && self.report.send(id).is_ok()
    }

    /// Enters a live series into the catalogue, if it holds an object.
    pub(super) fn note(&self, id: SeriesId) {
        let series = self.store.get(id);
        let seen = state(series).unlocked();
        let Some(scope) = Scope::of(&key(series)) else { return };
        if self.catalogue().has(id, seen) {
            return;
        }
        let Some(mut head) = self.head(series) else { return };
        let (record, Some(bytes)) = (head.record, head.payload()) else { return };
        let Some(name) = head.name().and_then(|name| NameRef::new(name).ok()) else { return };
        let mut catalogue = self.catalogue();
        // Another thread that frees the series after this check removes it after this entry.
        if seen.is(State::LIVE) && is_still(series, seen) {
            let split = name.split_chunk(self.dialect);
            let (content, chunk) =
                split.map_or((name, None), |(content, chunk)| (content, Some(chunk)));
            catalogue.enter((id, seen), (scope, content), chunk, &record, bytes as u64);
        }
    }

    /// Frees series as [`Store::free`] does, and takes them out of the catalogue. Returns those
    /// that were busy.
    pub(super) fn free(&self, victims: &[Victim]) -> Vec<SeriesId> {
        // The kernel gets the cells last, so this takes nothing from the next objects in them.
        let (mut refill, mut busy) = (self.store.refill(), Vec::new());
        self.events.backlog.remove(&victims.iter().map(|it| it.id).collect::<Vec<_>>());
        let mut catalogue = None;
        for &victim @ Victim { id, .. } in victims {
            // Locked first, or the object could be entered after it is taken out.
            let is_object = Scope::of(&key(self.store.get(id))).is_some();
            let catalogue = is_object.then(|| catalogue.get_or_insert_with(|| self.catalogue()));
            if !self.store.free(victim, &mut refill) {
                busy.push(id);
            } else if let Some(catalogue) = catalogue {
                catalogue.remove(id);
            }
        }
        busy
    }

    /// Gives the room of stale objects back.
    pub(super) fn expire_from_catalogue(&self) -> MutexGuard<'_, Catalogue> {
        let (mut catalogue, today) = (self.catalogue(), today());
        while let Some((id, seen)) = catalogue.take_stale(today) {
            // This fails only if the kernel is writing a new object there.
            self.retire(id, seen);
        }
        catalogue
    }

    fn catalogue(&self) -> MutexGuard<'_, Catalogue> {
        self.catalogue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn slabs(&self) -> Option<&Shared<Slab>> {
        let share = || self.cell_map.share().inspect_err(|error| tracing::warn!("{error}")).ok();
        self.slabs.get_or_init(share).as_ref()
    }
}

fn today() -> u64 {
    unix_millis(SystemTime::now())
}
