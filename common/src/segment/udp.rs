//! The headers of a UDP datagram in an Ethernet frame: parsed, turned round, or made for a path.

use super::{Checksum, HEADER_PADDING, Headers, IPV4, IPV6};
use crate::ccnx::face::{Address, Path};
use crate::checksum::Sum;
use crate::counter::Counter;

const UDP: u32 = 17;
const UDP_BYTES: u32 = 8;

/// A parsed UDP datagram. Of its [`Headers`], only what lies before the TCP header's second word
/// has a meaning.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Datagram {
    /// The Ethernet, IP and UDP headers.
    pub headers: Headers,
    /// The VLAN identifiers, as in a [`Segment`](super::Segment).
    pub vlans: u32,
    /// The length of the UDP payload.
    pub payload: u32,
}

impl Datagram {
    /// Where the payload starts in an untagged frame of IPv4.
    pub const IPV4_START: u32 = 42;
    /// The same for IPv6.
    pub const IPV6_START: u32 = 62;

    /// Parses a whole frame; the error is the reason to leave it alone.
    pub fn from_frame(frame: &[u8]) -> Result<Self, Counter> {
        let mut datagram = Self { headers: Headers::from_frame(frame), ..Self::default() };
        datagram.parse(frame.len() as u32).map(|()| datagram)
    }

    /// Parses the headers as [`Segment::parse`](super::Segment::parse) does.
    #[inline(always)]
    pub fn parse(&mut self, frame_length: u32) -> Result<(), Counter> {
        let ip_length = self.headers.parse_ip(&mut self.vlans, frame_length, UDP)?;
        let length = self.headers.get(self.headers.tcp + 1) >> 16;
        if length < UDP_BYTES || length + self.overhead() - UDP_BYTES != ip_length {
            return Err(Counter::PassTruncated);
        }
        self.payload = length - UDP_BYTES;
        Ok(())
    }

    /// Whether the headers [`parse`](Self::parse) as those of an untagged frame with the payload
    /// at `START`. The compiler then knows every position.
    #[inline(always)]
    pub fn parse_untagged<const START: u32>(&mut self, frame_length: u32) -> bool {
        let ether_type = if START == Self::IPV6_START { IPV6 } else { IPV4 };
        let word = self.headers.get(3);
        self.headers.set(3, word & !0xffff | ether_type);
        word & 0xffff == ether_type && self.parse(frame_length).is_ok()
    }

    /// Whether the frame has no VLAN tag in it.
    #[inline(always)]
    pub fn is_untagged(&self) -> bool {
        self.headers.ip == 4
    }

    /// Runs `work`, which is compiled once more for untagged IPv4, with every position a constant.
    #[inline(always)]
    pub fn specialised<R>(&mut self, work: impl Fn(&mut Self) -> R) -> R {
        if (self.headers.ip, self.headers.tcp) == (4, 9) {
            work(self)
        } else {
            crate::forget(self);
            work(self)
        }
    }

    /// Where the payload starts in the frame.
    #[inline(always)]
    pub fn start(&self) -> u32 {
        self.headers.tcp * 4 - HEADER_PADDING + UDP_BYTES
    }

    /// Where the checksum lies in the frame.
    #[inline(always)]
    pub fn checksum_at(&self) -> u32 {
        self.start() - 2
    }

    /// The bytes of the IP and UDP headers.
    #[inline(always)]
    pub fn overhead(&self) -> u32 {
        (self.headers.tcp - self.headers.ip) * 4 + UDP_BYTES
    }

    /// The source or the destination address.
    #[inline(always)]
    pub fn address(&self, source: bool) -> Address {
        Address(self.headers.address(source))
    }

    /// Whether the datagram is undamaged, given the sum of its payload. One that was made on this
    /// machine may have just the pseudo-header in its checksum, and IPv4 may have none.
    #[inline(always)]
    pub fn is_intact(&self, payload: Sum) -> bool {
        let field = self.headers.get(self.headers.tcp + 1) & 0xffff;
        let pseudo = self.pseudo_header_sum();
        let whole = Sum(pseudo.0 + self.headers.sum::<2>(self.headers.tcp).0 + payload.0);
        (self.headers.is_ipv6() || self.headers.sum::<5>(self.headers.ip).fold() == 0xffff)
            && (whole.fold() == 0xffff
                || field == u32::from(u16::from_be(pseudo.fold()))
                || (field == 0 && !self.headers.is_ipv6()))
    }

    /// Becomes the headers of an answer to itself, in a packet that is not ECN-capable.
    #[inline(always)]
    pub fn reverse(&mut self) {
        self.headers.turn(UDP);
        self.headers.clear_ecn();
    }

    /// Becomes the headers of an untagged datagram that takes `path`.
    #[inline(always)]
    pub fn address_to(&mut self, path: &Path) {
        let headers = &mut self.headers;
        let is_ipv6 = !path.remote.is_ipv4();
        headers.set(0, (path.remote_mac >> 32) as u32);
        headers.set(1, path.remote_mac as u32);
        headers.set(2, (path.local_mac >> 16) as u32);
        headers.set(3, (path.local_mac as u32) << 16 | if is_ipv6 { IPV6 } else { IPV4 });
        headers.ip = 4;
        if is_ipv6 {
            headers.tcp = 14;
            headers.set(4, 6 << 28);
            for word in 0..4 {
                headers.words[6 + word] = path.local.0[word];
                headers.words[10 + word] = path.remote.0[word];
            }
        } else {
            headers.tcp = 9;
            headers.set(4, 0x45 << 24);
            (headers.words[7], headers.words[8]) = (path.local.0[3], path.remote.0[3]);
        }
        headers.start_life(UDP);
        headers.set(headers.tcp, path.local_port << 16 | path.remote_port);
    }

    /// Fills in the lengths and both checksums.
    #[inline(always)]
    pub fn seal(&mut self, checksum: Checksum) {
        let (udp, length) = (self.headers.tcp, UDP_BYTES + self.payload);
        self.headers.seal_ip(length);
        self.headers.set(udp + 1, length << 16);
        let pseudo = self.pseudo_header_sum();
        let sum = match checksum {
            Checksum::Offloaded => pseudo.fold(),
            Checksum::Complete(data) => {
                // Zero would mean that there is none.
                match !Sum(pseudo.0 + self.headers.sum::<2>(udp).0 + data.0).fold() {
                    0 => 0xffff,
                    sum => sum,
                }
            }
        };
        self.headers.set(udp + 1, length << 16 | u32::from(u16::from_be(sum)));
    }

    #[inline(always)]
    fn pseudo_header_sum(&self) -> Sum {
        self.headers.address_sum().with((UDP + UDP_BYTES + self.payload).to_be())
    }
}
