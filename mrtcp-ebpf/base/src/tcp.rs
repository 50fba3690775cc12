//! Moving TCP headers between a packet and a [`Segment`].

use mrtcp_common::checksum::Sum;
use mrtcp_common::counter::Counter;
use mrtcp_common::option::MAX_OPTION_BYTES;
use mrtcp_common::segment::{Checksum, HEADER_BYTES, HEADER_PADDING, Headers, Segment};
use mrtcp_common::seq::Seq;

use crate::packet::{Packet, Skb};
use crate::verifier::{clamp, opaque};
use crate::{short, subprogram};

/// Where the checksum lies in a TCP header.
pub const CHECKSUM_AT: u32 = 16;

/// Zero, or one more than the number of the reason to pass.
#[inline(always)]
fn code(result: Result<(), Counter>) -> u32 {
    result.err().map_or(0, |reason| reason as u32 + 1)
}

subprogram! {
    fn tcp_parse(segment: &mut Segment, length: &mut u32) -> u32 {
        code(segment.parse(*length))
    }
}

subprogram! {
    fn tcp_parse_option(segment: &mut Segment, exid: &mut u32) -> u32 {
        code(segment.parse_option(*exid as u16))
    }
}

subprogram! {
    fn tcp_parse_options(segment: &mut Segment, exid: &mut u32) -> u32 {
        for _ in 0..MAX_OPTION_BYTES {
            let code = tcp_parse_option(segment, exid);
            if code != 0 || !segment.options.has_more() {
                return code;
            }
        }
        0
    }
}

/// Why a frame is not a TCP segment that we understand: the number of a [`Counter`].
#[derive(Clone, Copy)]
pub struct Unparsed(pub u32);

/// Reads and parses the headers of a packet.
#[inline(always)]
pub fn read(packet: impl Packet, segment: &mut Segment, exid: u32) -> Result<(), Unparsed> {
    read_within(packet, packet.length(), segment, exid)
}

/// The same for one from this host's stack, which has its headers in the first piece. The payload
/// behind them may be far away in memory, and is not touched.
#[inline(always)]
pub fn read_own(packet: Skb, segment: &mut Segment, exid: u32) -> Result<(), Unparsed> {
    read_within(packet, packet.linear_length(), segment, exid)
}

#[inline(always)]
fn read_within(
    packet: impl Packet,
    limit: u32,
    segment: &mut Segment,
    mut exid: u32,
) -> Result<(), Unparsed> {
    const LAST: u32 = HEADER_BYTES - 8;
    let (mut length, wanted) = (packet.length(), clamp::<HEADER_BYTES>(limit));
    let to = segment.headers.words.as_mut_ptr().cast::<u8>().wrapping_add(HEADER_PADDING as usize);
    // SAFETY: the words hold `HEADER_BYTES` after the padding.
    let is_loaded = unsafe {
        (short::suits::<LAST>(wanted) && short::load::<LAST>(packet, 0, to, wanted))
            || packet.load(0, to, clamp::<HEADER_BYTES>(opaque(wanted)))
    };
    if !is_loaded {
        return Err(Unparsed(Counter::PassTruncated as u32));
    }
    segment.vlans = packet.stripped_vlan();
    let mut code = tcp_parse(segment, &mut length);
    if code == 0 && segment.options.has_more() {
        code = tcp_parse_options(segment, &mut exid);
    }
    if code == 0 { Ok(()) } else { Err(Unparsed(code - 1)) }
}

#[repr(C)]
struct Seal {
    sum: Sum,
    payload: u32,
    offloaded: u32,
}

subprogram! {
    fn tcp_seal(headers: &mut Headers, seal: &mut Seal) -> u32 {
        let checksum = if seal.offloaded != 0 { Checksum::Offloaded } else { Checksum::Complete(seal.sum) };
        headers.seal(seal.payload, checksum);
        0
    }
}

/// Fills in the lengths and checksums of `headers`, and writes them over the start of a packet.
#[inline(always)]
pub fn write(packet: impl Packet, headers: &mut Headers, payload: u32, checksum: Checksum) -> bool {
    let mut seal = match checksum {
        Checksum::Offloaded => Seal { sum: Sum(0), payload, offloaded: 1 },
        Checksum::Complete(sum) => Seal { sum, payload, offloaded: 0 },
    };
    tcp_seal(headers, &mut seal);
    let start = headers.words.as_ptr().cast::<u8>();
    // SAFETY: the words hold `HEADER_BYTES` after the padding.
    unsafe {
        packet.store_short::<{ HEADER_BYTES - 8 }>(
            start.add(HEADER_PADDING as usize),
            headers.length(),
        )
    }
}

/// Turns a TCP packet into a segment of just these headers.
#[inline(always)]
pub fn replace(packet: impl Packet, headers: &mut Headers) -> bool {
    if !packet.make_room(headers.length()) {
        return false;
    }
    let offloaded = packet.has_checksum_offload(headers.tcp_start() + CHECKSUM_AT);
    write(
        packet,
        headers,
        0,
        if offloaded { Checksum::Offloaded } else { Checksum::Complete(Sum(0)) },
    )
}

/// Changes the acknowledgment number and the window of a packet, whatever its payload.
#[inline(always)]
pub fn patch_ack(packet: Skb, segment: &Segment, ack: Seq, window: u32) {
    let (start, old) = (segment.headers.tcp_start(), segment.headers.window_word());
    packet.patch(start + 8, segment.ack().0, ack.0, start + CHECKSUM_AT);
    packet.patch(start + 12, old, old & !0xffff | window, start + CHECKSUM_AT);
}
