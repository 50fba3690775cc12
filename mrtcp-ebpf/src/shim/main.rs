//! The sender shim: two TC programs on the origin's interface. `mrtcp_common::sender` has the rules.
//!
//! Data leaves unchanged, with all its offloads. Labels travel in small segments of their own,
//! which are made from clones of the data.

#![no_std]
#![no_main]

mod socket;

use aya_ebpf::Global;
use aya_ebpf::bindings::{TC_ACT_SHOT, TC_ACT_STOLEN, TC_ACT_UNSPEC};
use aya_ebpf::btf_maps::{Array, PerCpuArray};
use aya_ebpf::macros::{btf_map, classifier};
use aya_ebpf::programs::TcContext;
use mrtcp_common::checksum::Sum;
use mrtcp_common::label::{SOCKET_RUNS, SocketLabels};
use mrtcp_common::option::{DataOption, LeaseOption, Timestamps};
use mrtcp_common::segment::{Checksum, Headers, Segment, flags};
use mrtcp_common::sender::{Decision, Egress, Recent, Sender, Stack};
use mrtcp_common::seq::Seq;
use mrtcp_ebpf_base::packet::Skb;
use mrtcp_ebpf_base::tcp::{self, CHECKSUM_AT};
use mrtcp_ebpf_base::verifier::opaque;
use mrtcp_ebpf_base::{per_cpu, subprogram};

use crate::socket::{Socket, Tuple};

/// A bit for each of the servers' ports. Segments for other ports cost no socket lookup. The last
/// word is the controller's, which notes there the release that laid out the maps.
#[btf_map(name = "mrtcp_port_set")]
static PORTS: Array<u64, 1025> = Array::new();

#[unsafe(no_mangle)]
static MRTCP_EXID: Global<u16> = Global::new(0);

/// Marks a packet that the shim has made or rewritten, so that it does not act on it again.
const SHIM_STAMP: u16 = 0x4d52;

/// The most runs announced ahead of one packet; a cache remembers one more.
const ANNOUNCEMENTS: usize = 3;

#[btf_map(name = "mrtcp_shim_work")]
static WORK: PerCpuArray<Work, 1> = PerCpuArray::new();

#[btf_map(name = "mrtcp_recent")]
static RECENT: Array<Recent, { Recent::ENTRIES as usize }> = Array::new();

#[repr(C)]
struct Work {
    segment: Segment,
    stack: Stack,
    /// Unless its `filler` is zero, what goes out in place of the segment.
    fill: DataOption,
    decision: Decision,
    announcements: [Announcement; ANNOUNCEMENTS + 1],
    announcement_count: u32,
    /// Non-zero while a clone is on its way to become `rewritten`.
    cloning: u32,
    rewritten: Headers,
}

#[repr(C)]
struct Announcement {
    option: DataOption,
    seq: Seq,
}

#[classifier]
fn mrtcp_shim_in(context: TcContext) -> i32 {
    ingress(Skb::of(&context)).unwrap_or(TC_ACT_UNSPEC)
}

#[classifier]
fn mrtcp_shim_out(context: TcContext) -> i32 {
    egress(Skb::of(&context)).unwrap_or(TC_ACT_UNSPEC)
}

#[inline(always)]
fn ingress(packet: Skb) -> Option<i32> {
    (packet.stamp() != SHIM_STAMP.into()).then_some(())?;
    let work = per_cpu(&WORK, 0)?;
    tcp::read(packet, &mut work.segment, MRTCP_EXID.load().into()).ok()?;
    let segment = &work.segment;
    let is_ack = segment.has(flags::ACK) && !segment.has(flags::SYN | flags::RST);
    // A tagged frame comes by again on its VLAN's own interface.
    (is_ack && segment.vlans == 0).then_some(())?;
    let port = u32::from(segment.headers.ports().1);
    (PORTS.get(port / 64)? >> (port % 64) & 1 != 0).then_some(())?;
    work.decision = Decision::default();
    let mut is_busy = false;
    Socket::receiving(packet, Tuple::of(&segment.headers), |mut socket| {
        let decided = socket.with_sender(|stack, sender, labels| {
            work.stack = stack;
            shim_on_ingress(sender, labels, work);
        });
        is_busy = decided.is_none();
    });
    if is_busy {
        // The window of a report is meant for firewalls, and would set the stack off.
        return work.segment.options.ack().map(|_| TC_ACT_SHOT);
    }
    if let Some(lease) = work.decision.lease().copied() {
        work.write_lease(lease);
        work.send_rewritten(packet);
    }
    let feedback = work.decision.feedback()?;
    if let Some(end) = work.decision.needless_probe() {
        work.rewritten.repeat(&work.segment, work.segment.seq(), flags::ACK);
        work.rewritten.push_sack(end - 1, end);
        work.rewritten.acknowledge(feedback.ack, feedback.window);
        if !tcp::replace(packet, &mut work.rewritten) {
            return Some(TC_ACT_SHOT);
        }
    } else {
        tcp::patch_ack(packet, &work.segment, feedback.ack, feedback.window);
    }
    packet.set_stamp(SHIM_STAMP);
    None
}

#[inline(always)]
fn egress(packet: Skb) -> Option<i32> {
    let work = per_cpu(&WORK, 0)?;
    if work.cloning != 0 {
        work.cloning = 0;
        return Some(work.replace(packet));
    }
    (packet.stamp() != SHIM_STAMP.into()).then_some(())?;
    let mut socket = Socket::sending(packet)?;
    tcp::read_own(packet, &mut work.segment, MRTCP_EXID.load().into()).ok()?;
    (!work.segment.options.is_sealed() && !work.segment.has(flags::SYN)).then_some(())?;
    let decided = socket.with_sender(|stack, sender, labels| {
        work.stack = stack;
        shim_on_egress(sender, labels, work);
    });
    if decided.is_none() {
        // The payload may be one that must not travel. TCP takes it as unsent, and tries again.
        return (work.segment.payload != 0).then_some(TC_ACT_SHOT);
    }
    match work.decision.egress {
        Egress::Travel if work.fill.filler != 0 => {
            work.rewritten.repeat(&work.segment, work.segment.end(), flags::ACK);
            work.rewritten.push_option(work.fill.emit_fill(MRTCP_EXID.load()));
            return Some(work.replace(packet));
        }
        Egress::Travel => announce(packet, work),
        Egress::Renumber => {
            let start = work.segment.headers.tcp_start();
            packet.patch(start + 4, work.segment.seq().0, work.decision.seq.0, start + CHECKSUM_AT);
        }
        Egress::ResetAndProbe => {
            work.rewritten.repeat(&work.segment, work.decision.seq, flags::ACK | flags::RST);
            work.send_rewritten(packet);
            // Linux limits its answers to old segments, unless they take up a sequence number.
            work.rewritten.repeat(&work.segment, work.stack.acked - 2, flags::ACK | flags::FIN);
            return Some(work.replace(packet));
        }
        Egress::BareFin => {
            work.rewritten.repeat(&work.segment, work.segment.end(), flags::ACK | flags::FIN);
            return Some(work.replace(packet));
        }
        Egress::Swallow => return Some(swallow(packet, work)),
        Egress::SwallowAndAck => {
            work.rewritten.repeat(&work.segment, work.decision.seq, flags::ACK);
            work.send_rewritten(packet);
            return Some(swallow(packet, work));
        }
    }
    None
}

#[inline(always)]
fn announce(packet: Skb, work: &mut Work) {
    for index in 0..ANNOUNCEMENTS {
        if index as u32 >= work.announcement_count {
            break;
        }
        work.rewritten.repeat(&work.segment, work.announcements[index].seq, flags::ACK);
        work.rewritten.push_option(work.announcements[index].option.emit(MRTCP_EXID.load()));
        work.send_rewritten(packet);
    }
}

/// Ends a packet, or turns it into the ACK that the stack is to get for it.
#[inline(always)]
fn swallow(packet: Skb, work: &mut Work) -> i32 {
    // `TC_ACT_SHOT` would make TCP treat the bytes as unsent.
    let Some(feedback) = work.decision.feedback() else { return TC_ACT_STOLEN };
    let seq = work.segment.ack();
    let headers = &mut work.segment.headers;
    headers.reverse();
    headers.restart(seq, feedback.ack, flags::ACK, feedback.window);
    // Cutting the payload off here would copy it. IP does it for nothing, going by its header.
    if !tcp::write(packet, headers, 0, Checksum::Complete(Sum(0))) {
        return TC_ACT_STOLEN;
    }
    packet.set_stamp(SHIM_STAMP);
    packet.turn_back()
}

impl Work {
    /// Makes the lease that answers the client's segment at hand.
    #[inline(always)]
    fn write_lease(&mut self, lease: LeaseOption) {
        let headers = &mut self.rewritten;
        *headers = self.segment.headers;
        headers.reverse();
        headers.restart(self.decision.seq, self.stack.expected, flags::ACK, self.decision.window);
        if let Some(seen) = self.segment.options.timestamps() {
            headers.push_timestamps(Timestamps { value: seen.echo, echo: seen.value });
        }
        headers.push_option(lease.emit(MRTCP_EXID.load()));
    }

    /// Makes the packet into `rewritten`, and gives the verdict.
    #[inline(always)]
    fn replace(&mut self, packet: Skb) -> i32 {
        if tcp::replace(packet, &mut self.rewritten) {
            packet.send_resized(SHIM_STAMP)
        } else {
            TC_ACT_STOLEN
        }
    }

    #[inline(always)]
    fn send_rewritten(&mut self, packet: Skb) {
        self.cloning = 1;
        // The compiler cannot know that this program runs again inside the call, and reads `self`.
        core::hint::black_box(&mut *self);
        packet.send_clone(packet.interface());
        self.cloning = 0;
    }
}

subprogram! {
    fn shim_on_ingress(sender: &mut Sender, labels: &mut SocketLabels, work: &mut Work) -> u32 {
        sender.on_ingress(&work.segment, &work.stack, labels, &mut work.decision);
        0
    }
}

subprogram! {
    fn shim_on_egress(sender: &mut Sender, labels: &mut SocketLabels, work: &mut Work) -> u32 {
        work.decision = sender.on_egress(&work.segment, &work.stack, labels);
        (work.announcement_count, work.fill.filler) = (0, 0);
        if work.decision.egress != Egress::Travel || work.segment.payload == 0 {
            return 0;
        }
        if labels.live != 0 && shim_try_fill(sender, labels, work) != 0 {
            return 0;
        }
        for index in 0..SOCKET_RUNS {
            core::hint::black_box((&mut *work, &mut *sender));
            let (run, count) = (&labels.runs[index], work.announcement_count);
            if run.length == 0 || count as usize >= ANNOUNCEMENTS {
                break;
            }
            if let Some((seq, option)) = sender.announce(run, &work.segment, &work.stack, labels) {
                work.announcements[opaque(count) as usize % (ANNOUNCEMENTS + 1)] = Announcement { option, seq };
                work.announcement_count = count + 1;
            }
        }
        0
    }
}

subprogram! {
    /// Returns whether a cache can fill in the segment's payload.
    fn shim_try_fill(sender: &mut Sender, labels: &mut SocketLabels, work: &mut Work) -> u32 {
        for index in 0..SOCKET_RUNS {
            core::hint::black_box(&mut *work);
            sender.fill(&labels.runs[index], &work.segment, &work.stack, labels, &mut work.fill);
        }
        let recent = RECENT.get_ptr_mut(Recent::place(&work.fill)).filter(|_| work.fill.filler != 0);
        // SAFETY: the entry holds only integers, and a race on them costs a retransmission at most.
        match recent.map(|recent| unsafe { &mut *recent }) {
            Some(recent) if work.segment.seq() < work.stack.next => recent.on_loss(&work.fill),
            Some(recent) => {
                if recent.covers(&work.fill) {
                    return 1;
                }
            }
            None => {}
        }
        work.fill.filler = 0;
        0
    }
}
