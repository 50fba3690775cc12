//! The short way of a hit in XDP, for a [bare](mrtcp_common::ccnx::bare) Interest without VLAN tags.
//!
//! A hit that goes the long way leaves a [`Precedent`]. Until the kernel's next tick, an Interest
//! for the same destination needs no look at the ports, the addresses or the clock, and the rest
//! fits in one function. Whatever that does not answer goes the long way, as it arrived.

use aya_ebpf::btf_maps::PerCpuArray;
use aya_ebpf::macros::btf_map;
use mrtcp_common::ccnx::bare::BareInterest;
use mrtcp_common::ccnx::face::Address;
use mrtcp_common::ccnx::name::{NameWords, shorten};
use mrtcp_common::ccnx::parser::MAX_PACKET;
use mrtcp_common::ccnx::record::{Record, Scope};
use mrtcp_common::checksum::Sum;
use mrtcp_common::counter::Counter;
use mrtcp_common::segment::{Checksum, Datagram};
use mrtcp_common::store::{SeriesId, SeriesKey};
use mrtcp_common::time::Nanos;
use mrtcp_ebpf_base::packet::{Packet, Xdp};
use mrtcp_ebpf_base::verifier::{clamp, copy, opaque};
use mrtcp_ebpf_base::{per_cpu, short, subprogram, tick};
use mrtcp_ebpf_cache::store::{Cell, Found, Probe, find_again, series};
use mrtcp_ebpf_cache::{count, settings};

use crate::content::{USUAL_BYTES, account};
use crate::work::Work;
use crate::{Outcome, tally};

/// Where the last word of the longest Interest starts.
const LAST: u32 = 152;

/// An object that goes stale within this many milliseconds needs a look at the clock. A tick is
/// 10 ms at most, unless the processor that counts them is held up.
const MARGIN: u64 = 1000;

#[btf_map(name = "mrtcp_ccn_lane")]
static LANE: PerCpuArray<Lane, 1> = PerCpuArray::new();

/// What the long way found out about its last hit on this CPU.
#[repr(C)]
struct Precedent {
    interface: u32,
    port: u32,
    tick: u64,
    mac: u64,
    address: Address,
    scope: Scope,
    now: Nanos,
    today: u64,
    /// The longest answer.
    room: u32,
    is_ipv6: u32,
    /// The length of the last answer, and so probably of the next.
    length: u32,
}

#[repr(C)]
struct Lane {
    precedent: Precedent,
    key: SeriesKey,
    name_at: u32,
    name_length: u32,
    /// The Interest at hand, with room to take any name's words from it.
    interest: [u64; (32 + size_of::<NameWords>()) / 8],
}

/// Lets Interests like the one in `work`, which XDP is about to answer, take the short way.
#[inline(always)]
pub fn admit(work: &mut Work) {
    if work.datagram.is_untagged() && work.has_neighbours == 0 {
        ccn_admit(work);
    }
}

subprogram! {
    fn ccn_admit(work: &mut Work) -> u32 {
        let Some(Lane { precedent, .. }) = per_cpu(&LANE, 0) else { return 0 };
        let headers = &work.datagram.headers;
        (precedent.interface, precedent.tick) = (work.interface, tick());
        (precedent.mac, precedent.port) = (headers.destination_mac(), headers.ports().1.into());
        (precedent.address, precedent.is_ipv6) = (work.datagram.address(false), headers.is_ipv6().into());
        (precedent.now, precedent.today, precedent.room) = (work.now, work.today, work.room());
        precedent.length = work.record.length.into();
        copy(&mut precedent.scope, &work.scope);
        0
    }
}

/// Turns a frame into its answer, unless it is left [untouched](Outcome::Untouched).
#[inline(always)]
pub fn answer(frame: Xdp) -> Outcome {
    match per_cpu(&LANE, 0) {
        Some(lane)
            if lane.precedent.interface == frame.ingress() && lane.precedent.tick == tick() =>
        {
            let is_ipv6 = lane.precedent.is_ipv6 != 0;
            Outcome::of(if is_ipv6 {
                ccn_express_v6(frame, lane)
            } else {
                ccn_express_v4(frame, lane)
            })
        }
        _ => Outcome::Untouched,
    }
}

subprogram! {
    fn ccn_express_v4([frame: Xdp], lane: &mut Lane) -> u32 {
        lane.answer::<{ Datagram::IPV4_START }>(frame).unwrap_or(Outcome::Untouched) as u32
    }
}

subprogram! {
    fn ccn_express_v6([frame: Xdp], lane: &mut Lane) -> u32 {
        lane.answer::<{ Datagram::IPV6_START }>(frame).unwrap_or(Outcome::Untouched) as u32
    }
}

impl Lane {
    /// For datagrams whose payload is at `START`.
    ///
    /// It waits for memory twice, for the index and for the object. Each wait is given work to do.
    #[inline(always)]
    fn answer<const START: u32>(&mut self, frame: Xdp) -> Option<Outcome> {
        let asked = frame.length().wrapping_sub(START);
        self.take_in::<START>(frame, asked)?;
        let probe = Probe::start(&self.key)?;
        self.follows_precedent(&frame.datagram::<START>()?, asked).then_some(())?;
        let id = probe.candidate()?;
        let cell = Cell::get(id.own_cell())?;
        cell.prefetch::<USUAL_BYTES>();
        series(id)?.state.get();
        frame.resize(START + self.precedent.length).then_some(())?;
        match self.fill::<START>(frame, id, cell) {
            Some(()) => Some(Outcome::Answer),
            None => self.restore::<START>(frame, asked),
        }
    }

    /// Copies the frame's payload, and finds its key if it is a bare Interest.
    #[inline(always)]
    fn take_in<const START: u32>(&mut self, frame: Xdp, length: u32) -> Option<()> {
        let (bytes, settings) = (self.interest.as_mut_ptr().cast::<u8>(), settings()?);
        short::suits::<LAST>(length).then_some(())?;
        // SAFETY: the buffer is longer than `LAST + 8` bytes.
        let bare = unsafe {
            frame.load_short::<LAST>(START, bytes, length).then_some(())?;
            let word = |at| u32::from_be(bytes.add(opaque(at) as usize % 32).cast::<u32>().read());
            BareInterest::recognise(word, length)?
        };
        (self.name_at, self.name_length) = (bare.name_at, bare.name_length);
        let hash = self.name().hash(bare.name_length, settings.seed);
        self.key = self.precedent.scope.key(shorten(hash, settings.ccn_hash_bits));
        Some(())
    }

    /// Whether the datagram holds just that payload, undamaged, for the precedent's destination.
    #[inline(always)]
    fn follows_precedent(&self, datagram: &Datagram, length: u32) -> bool {
        let Precedent { address, mac, port, .. } = &self.precedent;
        let ([a, b], [c, d]) = (datagram.address(false).words(), address.words());
        let bytes = self.interest.as_ptr().cast();
        (a ^ c) | (b ^ d) | (datagram.headers.destination_mac() ^ mac) == 0
            && u32::from(datagram.headers.ports().1) == *port
            && datagram.address(true).can_send()
            && datagram.payload == length
            // SAFETY: the buffer is longer than `LAST + 24` bytes.
            && datagram.is_intact(unsafe { short::sum::<{ LAST + 8 }>(bytes, length) })
    }

    /// Makes the frame the answer. On failure its headers are still the Interest's.
    #[inline(always)]
    fn fill<const START: u32>(&mut self, frame: Xdp, id: SeriesId, cell: Cell) -> Option<()> {
        let found = find_again(id, &self.key).filter(Found::holds_object)?;
        // SAFETY: a cell's length follows any `bytes` pointer, and any bytes make a valid record.
        let record = unsafe { &*cell.bytes(0).cast::<Record>() };
        let (start, length) = (record.start(), u32::from(record.length));
        let (sum, content) = (Sum(record.sum.into()), record.content);
        // SAFETY: as above.
        let stored = unsafe { &*cell.bytes(start + u32::from(record.name_at)).cast() };
        let may_answer = record.deadline > self.precedent.today + MARGIN
            && length <= self.precedent.room
            && length <= MAX_PACKET
            && u32::from(record.name_length) == self.name_length
            && self.name().equals(stored, opaque(self.name_length));
        may_answer.then_some(())?;
        if self.precedent.length != length {
            self.precedent.length = length;
            frame.resize(START + length).then_some(())?;
        }
        // This copy calls no helper, and the compiler leaves out the sum that nobody takes.
        cell.copy_and_sum(frame, START, start, length)?;
        // If the object was evicted or replaced meanwhile, the cell may have held another's bytes.
        found.is_current().then_some(())?;
        let mut datagram = frame.datagram::<START>()?;
        datagram.reverse();
        datagram.payload = length;
        datagram.seal(Checksum::Complete(sum));
        frame.set_datagram::<START>(&datagram)?;
        tally::count_hit(&found, self.precedent.now);
        account(length, content);
        count(Counter::CcnHitsXdp);
        count(Counter::CcnHitsExpress);
        Some(())
    }

    #[inline(always)]
    fn name(&self) -> &NameWords {
        // SAFETY: the buffer has a name's words from there, and they are only read.
        unsafe { &*self.interest.as_ptr().byte_add(opaque(self.name_at) as usize % 32).cast() }
    }

    /// Makes the frame the Interest again.
    #[inline(always)]
    fn restore<const START: u32>(&self, frame: Xdp, length: u32) -> Option<Outcome> {
        let bytes = self.interest.as_ptr().cast();
        // SAFETY: the buffer is longer than that.
        let put_back = || unsafe { frame.store(START, bytes, clamp::<{ LAST + 8 }>(length)) };
        if frame.resize(START + length) && put_back() {
            return None;
        }
        count(Counter::DropEvicted);
        Some(Outcome::Consumed)
    }
}
