//! The caching bridge: four programs on two interfaces.
//!
//! The ingress programs decide and forward. To reply they send clones of the packet, which the
//! egress programs turn into segments from the store. XDP takes what it can handle from end to
//! end, and passes the rest, untouched and uncounted, to TC.

#![no_std]
#![no_main]

mod ccnx;
mod router;

use aya_ebpf::Global;
use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_PASS};
use aya_ebpf::bindings::{TC_ACT_STOLEN, TC_ACT_UNSPEC};
use aya_ebpf::macros::{classifier, xdp};
use aya_ebpf::programs::{TcContext, XdpContext};
use mrtcp_common::control::Port;
use mrtcp_common::counter::Counter;
use mrtcp_common::flow::Verdict;
use mrtcp_common::segment::Headers;
use mrtcp_ebpf_base::packet::{Skb, Xdp};
use mrtcp_ebpf_cache::fan_out::{self, Ticket};
use mrtcp_ebpf_cache::{add_numbered, arrival_port, count, port};

use crate::router::{From, Work, reply};

/// Non-zero if the ports are routed. If not, the verifier skips most of the TC egress program.
#[unsafe(no_mangle)]
static MRTCP_ROUTED: Global<u8> = Global::new(0);

/// Leaves the packet to the next filter, and then to the kernel.
const TC_CONTINUE: i32 = TC_ACT_UNSPEC;

/// Ends the packet without telling its sender or the drop monitor of a failure.
const TC_CONSUME: i32 = TC_ACT_STOLEN;

#[xdp]
fn mrtcp_xdp_in(context: XdpContext) -> u32 {
    let frame = Xdp::of(&context);
    ccnx::answer_at_once(frame).or_else(|| xdp_ingress(frame)).unwrap_or(XDP_PASS)
}

#[xdp(map = "devmap")]
fn mrtcp_xdp_out(context: XdpContext) -> u32 {
    let frame = Xdp::of(&context);
    match Ticket::of(frame) {
        None => XDP_PASS,
        Some(ticket) if ticket.forward_to == frame.egress() => {
            ticket.detach(frame);
            XDP_PASS
        }
        Some(ticket) if reply::fill_frame(frame, ticket.job) => XDP_PASS,
        Some(_) => XDP_DROP,
    }
}

#[classifier]
fn mrtcp_tc_in(context: TcContext) -> i32 {
    tc_ingress(Skb::of(&context)).unwrap_or(TC_CONTINUE)
}

#[classifier]
fn mrtcp_tc_out(context: TcContext) -> i32 {
    let packet = Skb::of(&context);
    if let Some(verdict) = reply::fill_clone(packet) {
        return verdict;
    }
    match routed_egress(packet) {
        None | Some(true) if MRTCP_ROUTED.load() != 0 => {
            ccnx::overhear_routed(packet).unwrap_or(TC_CONTINUE)
        }
        None | Some(true) => TC_CONTINUE,
        Some(false) => TC_CONSUME,
    }
}

#[inline(always)]
fn xdp_ingress(frame: Xdp) -> Option<u32> {
    let port = arrival_port(frame.ingress()).filter(|port| port.is(Port::XDP_TRANSMITS))?;
    if port.is_face() {
        return ccnx::on_frame(frame, port, false);
    }
    (!port.is(Port::ROUTED)).then_some(())?;
    // A redirect loses a stripped tag and an unfinished checksum, and bypasses a Linux bridge.
    // Where that matters, XDP takes only the ACKs of known flows, which it understands in full.
    let forwards_all = port.is(Port::FORWARDS | Port::WHOLE_FRAMES);
    if !forwards_all && port.is(Port::UPSTREAM) {
        return None;
    }
    let work = Work::get()?;
    let classified = work.classify(frame, side(port)?, port.mtu);
    if destination(&work.segment.headers, port) != Destination::Beyond {
        return None;
    }
    if let Err(reason) = classified {
        if ccnx::may_be_ccnx(reason, &work.segment.headers)
            && let Some(verdict) = ccnx::overhear_frame(frame, port, forwards_all)
        {
            return Some(verdict);
        }
        forwards_all.then_some(())?;
        add_numbered(reason.0, 1);
        return Some(fan_out::send(port.peer));
    }
    work.suits_xdp().then_some(())?;
    let Some(verdict) = work.decide(frame) else {
        return Some(fan_out::send(port.peer));
    };
    let forwards = verdict != Verdict::Absorb;
    if forwards && !work.finish(frame, verdict, !forwards_all) {
        return Some(XDP_DROP);
    }
    Some(match work.plan.segments() {
        0 if forwards => fan_out::send(port.peer),
        0 => XDP_DROP,
        replies => {
            let job = reply::plan_frames(work, frame.ingress(), fan_out::surplus(replies));
            if Ticket::attach(frame, job, if forwards { port.peer } else { 0 }) {
                fan_out::broadcast(replies)
            } else {
                count(Counter::DropNoBuffer);
                XDP_DROP
            }
        }
    })
}

#[inline(always)]
fn tc_ingress(packet: Skb) -> Option<i32> {
    let port = arrival_port(packet.interface())?;
    if port.is_face() {
        return ccnx::on_packet(packet, port);
    }
    let work = Work::get()?;
    let downstream = if port.is(Port::UPSTREAM) { port.peer } else { packet.interface() };
    match work.classify(packet, side(port)?, port.mtu) {
        Ok(()) if work.route(packet, downstream) => {}
        Ok(()) => return Some(TC_CONSUME),
        Err(reason) => {
            if ccnx::may_be_ccnx(reason, &work.segment.headers)
                && let Some(verdict) = ccnx::overhear_packet(packet, port)
            {
                return Some(verdict);
            }
            add_numbered(reason.0, 1);
        }
    }
    port.is(Port::FORWARDS).then_some(())?;
    match destination(&work.segment.headers, port) {
        Destination::Beyond => Some(packet.send(port.peer)),
        Destination::Everyone => {
            packet.send_clone(port.peer);
            None
        }
        Destination::ThisHost => None,
    }
}

/// A router looks at the origin's packets as they leave for the client. So it sees both directions
/// with the same addresses, whatever NAT did, and only what the firewall and the routes let through.
#[inline(always)]
fn routed_egress(packet: Skb) -> Option<bool> {
    (MRTCP_ROUTED.load() != 0).then_some(())?;
    let leaving = port(packet.interface())?;
    let from = if leaving.is(Port::RECEIVER) {
        From::Client
    } else {
        let crosses = leaving.is(Port::DOWNSTREAM) && port(packet.ingress())?.is(Port::UPSTREAM);
        crosses.then_some(From::Origin)?
    };
    Some(route(packet, Work::get()?, from, leaving.mtu, packet.interface()))
}

/// Returns whether the packet goes on.
#[inline(always)]
fn route(packet: Skb, work: &mut Work, from: From, mtu: u32, downstream: u32) -> bool {
    match work.classify(packet, from, mtu) {
        Ok(()) => work.route(packet, downstream),
        Err(reason) => {
            add_numbered(reason.0, 1);
            true
        }
    }
}

/// Whose MRTCP packets the router takes from this port as they come in.
#[inline(always)]
fn side(port: &Port) -> Option<From> {
    if port.is(Port::DOWNSTREAM) {
        return Some(From::Client);
    }
    (port.is(Port::RECEIVER) || (port.is(Port::UPSTREAM) && !port.is(Port::ROUTED)))
        .then_some(From::Origin)
}

#[derive(PartialEq)]
enum Destination {
    ThisHost,
    Everyone,
    Beyond,
}

#[inline(always)]
fn destination(headers: &Headers, port: &Port) -> Destination {
    const GROUP_BIT: u64 = 1 << 40;
    match headers.destination_mac() {
        mac if mac == port.mac => Destination::ThisHost,
        mac if mac & GROUP_BIT != 0 => Destination::Everyone,
        _ => Destination::Beyond,
    }
}
