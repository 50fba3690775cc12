//! CCNx over UDP, for the root programs to call.
//!
//! A packet to one of the forwarder's addresses is *forwarded*: answered from the store, held back
//! behind a pending Interest, or sent on by the FIB or the PIT. Whatever the kernel cannot finish
//! goes up the stack untouched, to the slow path's socket. A packet that only crosses the cache is
//! *overheard*: it goes on as it is, unless it is an Interest that the store can answer.

#![no_std]

mod carrier;
mod content;
pub mod express;
mod hints;
mod info;
mod pit;
mod placement;
mod read;
mod tables;
mod tally;
mod work;

use mrtcp_common::control::Port;
use mrtcp_common::counter::Counter;
use mrtcp_ebpf_base::packet::{Skb, Xdp};
use mrtcp_ebpf_cache::count;

use crate::carrier::Carrier;
use crate::read::Arrival;
use crate::work::Work;

/// What became of a packet.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub enum Outcome {
    /// It is untouched, and goes wherever it would have gone.
    Untouched,
    /// It is untouched, and XDP must pass it to TC.
    LeftToTc,
    /// It has ended here.
    Consumed,
    /// It is now an answer, for the interface that it came in on.
    Answer,
    /// It is now addressed to a face on the interface that [`egress`] gives.
    Forward,
}

impl Outcome {
    /// A subprogram returns an integer.
    #[inline(always)]
    fn of(code: u32) -> Self {
        match code {
            1 => Self::LeftToTc,
            2 => Self::Consumed,
            3 => Self::Answer,
            4 => Self::Forward,
            _ => Self::Untouched,
        }
    }
}

/// Handles a frame in XDP. `is_last` says that TC will not see it if it is left untouched.
#[inline(always)]
pub fn on_frame(frame: Xdp, port: &Port, is_last: bool) -> Outcome {
    enter(frame, frame.ingress(), port, is_last)
}

/// Handles a packet in TC.
#[inline(always)]
pub fn on_packet(packet: Skb, port: &Port) -> Outcome {
    enter(packet, packet.interface(), port, true)
}

/// The interface for the packet that has just had [`Outcome::Forward`].
#[inline(always)]
pub fn egress() -> u32 {
    Work::get().map_or(0, |work| work.path.interface)
}

#[inline(always)]
fn enter(packet: impl Carrier, interface: u32, port: &Port, is_last: bool) -> Outcome {
    let Some(work) = Work::get() else { return Outcome::Untouched };
    (work.interface, work.mac, work.mtu, work.flags) = (interface, port.mac, port.mtu, port.flags);
    work.is_last = is_last.into();
    Outcome::of(packet.handle(work))
}

/// The way of one packet, the same in XDP and in TC.
#[inline(always)]
fn handle(packet: impl Carrier, work: &mut Work) -> Outcome {
    match Arrival::of(packet.read_packet(work)) {
        Arrival::Foreign => return Outcome::Untouched,
        Arrival::Unusual => return work.pass(Counter::PassCcnUnusual),
        Arrival::Damaged => return work.pass(Counter::PassBadChecksum),
        Arrival::Info => return info::hand_up(packet, work),
        Arrival::Plain => {}
    }
    let is_interest = work.is_interest();
    if is_interest && let Some(outcome) = content::answer(packet, work) {
        return outcome;
    }
    if work.is_overheard() && work.is_last == 0 {
        return Outcome::Untouched;
    }
    if let Err(reason) = pit::update(work, packet.can_clone()) {
        return work.pass_numbered(reason);
    }
    if !is_interest {
        hints::note_delivery(work);
        if placement::keeps(work) {
            packet.store_object(work);
        }
    }
    if work.placement.marks() && !packet.mark(work) {
        count(Counter::DropNoBuffer);
        return Outcome::Consumed;
    }
    if work.is_overheard() {
        return Outcome::Untouched;
    }
    if is_interest && work.recipients != 0 && !work.spend_hop(packet) {
        count(Counter::DropNoBuffer);
        return Outcome::Consumed;
    }
    packet.send_all(work)
}
