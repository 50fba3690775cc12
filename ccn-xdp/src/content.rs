//! The content store. `mrtcp_common::ccnx::record` has the layout and the protocol.

use mrtcp_common::ccnx::name::NameWords;
use mrtcp_common::ccnx::parser::MAX_PACKET;
use mrtcp_common::ccnx::record::Record;
use mrtcp_common::checksum::Sum;
use mrtcp_common::counter::Counter;
use mrtcp_common::segment::Datagram;
use mrtcp_common::store::{CELL_BYTES, State};
use mrtcp_ebpf_base::packet::Packet;
use mrtcp_ebpf_base::subprogram;
use mrtcp_ebpf_base::sync::fence;
use mrtcp_ebpf_base::verifier::copy;
use mrtcp_ebpf_cache::store::{Cell, Found, Probe, find, find_again, find_or_found, report};
use mrtcp_ebpf_cache::{add, count};

use crate::carrier::Carrier;
use crate::work::Work;
use crate::{Outcome, hints, tables, tally};

/// What an object with 1 KiB of content takes of its cell.
pub const USUAL_BYTES: usize = 1152;

/// Turns an Interest into the stored object. `None` is a miss.
#[inline(always)]
pub fn answer(packet: impl Carrier, work: &mut Work) -> Option<Outcome> {
    let plain = &work.parser.plain;
    if plain.hop_limit == 0 || plain.lifetime == 0 {
        return Some(work.pass(Counter::PassCcnUnusual));
    }
    let (found, cell) = look_up(work)?;
    if !found.holds_object() || !holds_answer(cell, work) || !found.is_current() {
        return None;
    }
    let (start, length) = (work.datagram.start(), u32::from(work.record.length));
    if length > MAX_PACKET || length > work.room() {
        return Some(work.pass(Counter::PassCcnTooLong));
    }
    if !packet.resize(start + length) {
        return Some(packet.cannot_grow());
    }
    // If the object was evicted or replaced meanwhile, the cell may have held another's bytes.
    if !cell.copy_to(packet, start, work.record.start(), length) || !found.is_current() {
        return (!restore(packet, work)).then_some(Outcome::Consumed);
    }
    tally::count_hit(&found, work.now);
    hints::note_hit(work);
    work.offloaded = packet.has_checksum_offload(work.datagram.checksum_at()).into();
    packet.count_hit(work);
    turn_round(work);
    Some(if work.write_headers(packet) { Outcome::Answer } else { Outcome::Consumed })
}

/// The series for the Interest's name, and its first cell, which is on its way from memory.
#[inline(always)]
fn look_up(work: &mut Work) -> Option<(Found, Cell)> {
    let id = Probe::start(&work.key)?.candidate()?;
    Cell::get(id.own_cell())?.prefetch::<USUAL_BYTES>();
    let found = find_again(id, &work.key).or_else(|| find(&mut work.key))?;
    Some((found, Cell::get(found.id.own_cell())?))
}

/// Whether the cell's object has the Interest's name and is fresh. Its record is left in `work`.
#[inline(always)]
fn holds_answer(cell: Cell, work: &mut Work) -> bool {
    // SAFETY: a cell's length follows any `bytes` pointer, and any bytes make a valid record.
    copy(&mut work.record, unsafe { &*cell.bytes(0).cast() });
    let record = work.record;
    // SAFETY: as above. The words are only read.
    let name =
        unsafe { &mut *cell.bytes(record.start() + u32::from(record.name_at)).cast::<NameWords>() };
    record.deadline > work.today && work.is_named(name, record.name_length.into())
}

/// Makes the packet the Interest again.
#[inline(always)]
fn restore(packet: impl Packet, work: &Work) -> bool {
    let (start, length) = (work.datagram.start(), work.datagram.payload);
    let is_restored = packet.resize(start + length)
        && packet.write::<CELL_BYTES>(start, &work.parser.bytes, length);
    if !is_restored {
        count(Counter::DropEvicted);
    }
    is_restored
}

/// Makes the headers those of the answer, and counts it.
#[inline(always)]
fn turn_round(work: &mut Work) {
    let Record { length, sum, content, .. } = work.record;
    work.datagram.specialised(Datagram::reverse);
    (work.datagram.payload, work.sum) = (length.into(), Sum(sum.into()));
    account(length.into(), content);
}

/// Counts the bytes of a hit, and the hit for its content.
#[inline(always)]
pub fn account(length: u32, content: u64) {
    add(Counter::CcnHitBytes, length);
    if content != 0 {
        tables::count_hit(content);
    }
}

/// Stores an object that was asked for, in place of whatever its series held.
#[inline(always)]
pub fn store(packet: impl Packet, work: &mut Work) -> Result<(), Counter> {
    if ccn_describe(work) == 0 {
        return Ok(());
    }
    let (found, _) = find_or_found(&mut work.key, 0)?;
    if !found.series.state.lock(found.state.0) {
        report(found.id, false);
        return Err(Counter::PassStoreBusy);
    }
    let next = found.state.next(State::LIVE);
    let result = write_locked(packet, &found, next, work);
    found.touch(work.now);
    fence();
    found.series.state.set(next.0);
    report(found.id, false);
    result
}

#[inline(always)]
fn write_locked(
    packet: impl Packet,
    found: &Found,
    next: State,
    work: &Work,
) -> Result<(), Counter> {
    let cell = Cell::get(found.id.own_cell()).ok_or(Counter::PassStoreFull)?;
    // A reader of the new generation must not take the old bytes for whole, and one of the old
    // generation must see its end before any of the new bytes.
    found.series.full.set(0);
    fence();
    found.series.state.set(next.0 | State::LOCKED);
    fence();
    let (start, length) = (work.record.start(), work.datagram.payload);
    // SAFETY: the cell is ours while its series is locked, and starts on a whole word.
    copy(unsafe { &mut *cell.bytes(0).cast() }, &work.record);
    if !cell.copy_from(packet, work.datagram.start(), start, length) {
        return Err(Counter::PassTruncated);
    }
    found.series.extra.set(0);
    fence();
    found.series.full.set(1);
    count(Counter::CcnStored);
    Ok(())
}

subprogram! {
    /// Makes the record of an object. Returns whether the object may be cached.
    fn ccn_describe(work: &mut Work) -> u32 {
        let plain = work.parser.plain;
        if plain.deadline <= work.today {
            return 0;
        }
        let record = &mut work.record;
        (record.deadline, record.stored) = (plain.deadline, work.today);
        (record.length, record.sum) = (plain.length as u16, work.sum.fold());
        (record.name_at, record.name_length) = (plain.name_at as u16, plain.name_length as u16);
        if record.content != 0 {
            tables::admit_content(record.content);
        }
        1
    }
}
