//! The root programs' calls into CCNx. `None` leaves a packet to go where it would have gone.

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_PASS, XDP_TX};
use ccn_xdp::Outcome;
use mrtcp_common::control::Port;
use mrtcp_common::counter::Counter;
use mrtcp_common::segment::Headers;
use mrtcp_ebpf_base::packet::{Packet, Skb, Xdp};
use mrtcp_ebpf_base::tcp::Unparsed;
use mrtcp_ebpf_cache::{fan_out, port, settings};

use crate::TC_CONSUME;

/// Answers a frame that is like the last CCNx hit.
#[inline(always)]
pub fn answer_at_once(frame: Xdp) -> Option<u32> {
    match ccn_xdp::express::answer(frame) {
        Outcome::Untouched => None,
        Outcome::Answer => Some(XDP_TX),
        _ => Some(XDP_DROP),
    }
}

/// `is_last` says that TC will not see the frame after a `None`.
#[inline(always)]
pub fn on_frame(frame: Xdp, port: &Port, is_last: bool) -> Option<u32> {
    match ccn_xdp::on_frame(frame, port, is_last) {
        Outcome::Untouched => None,
        Outcome::LeftToTc => Some(XDP_PASS),
        Outcome::Consumed => Some(XDP_DROP),
        Outcome::Answer => Some(XDP_TX),
        Outcome::Forward => Some(fan_out::send(ccn_xdp::egress())),
    }
}

#[inline(always)]
pub fn on_packet(packet: Skb, port: &Port) -> Option<i32> {
    match ccn_xdp::on_packet(packet, port) {
        Outcome::Untouched | Outcome::LeftToTc => None,
        Outcome::Consumed => Some(TC_CONSUME),
        Outcome::Answer => Some(packet.send(packet.interface())),
        Outcome::Forward => Some(packet.send(ccn_xdp::egress())),
    }
}

/// Looks at a frame that MRTCP has no use for. Which server it is for depends on its VLAN tags, so
/// XDP must see those.
#[inline(always)]
pub fn overhear_frame(frame: Xdp, port: &Port, is_last: bool) -> Option<u32> {
    port.is(Port::WHOLE_FRAMES).then(|| on_frame(frame, port, is_last))?
}

/// Looks at a packet that MRTCP has no use for.
#[inline(always)]
pub fn overhear_packet(packet: Skb, port: &Port) -> Option<i32> {
    (!port.is(Port::ROUTED)).then(|| on_packet(packet, port))?
}

/// A router looks at packets as they leave, and hands an answer to its own stack as if it came
/// from the server. So the firewall and NAT treat a hit as they would a miss.
#[inline(always)]
pub fn overhear_routed(packet: Skb) -> Option<i32> {
    const SIDES: u32 = Port::UPSTREAM | Port::DOWNSTREAM;
    may_be_udp(packet).then_some(())?;
    let (arrival, leaving) = (port(packet.ingress())?, port(packet.interface())?);
    ((arrival.flags ^ leaving.flags) & SIDES == SIDES).then_some(())?;
    match ccn_xdp::on_packet(packet, arrival) {
        Outcome::Answer => Some(packet.turn_back()),
        Outcome::Consumed => Some(TC_CONSUME),
        _ => None,
    }
}

#[inline(always)]
fn may_be_udp(packet: Skb) -> bool {
    // From the EtherType to IPv4's protocol. IPv6's lies within.
    let mut bytes = [0; 12];
    packet.read::<12>(12, &mut bytes, 12) && (bytes[8] == 17 || bytes[11] == 17)
}

/// Whether a packet that MRTCP refused for this reason is worth parsing again. UDP has its ports
/// where TCP does.
#[inline(always)]
pub fn may_be_ccnx(reason: Unparsed, headers: &Headers) -> bool {
    let (source, destination) = headers.ports();
    let is_ours = |port: u16| settings().is_some_and(|settings| settings.ccn_port == port.into());
    reason.0 == Counter::PassOtherProtocol as u32 && (is_ours(source) || is_ours(destination))
}
