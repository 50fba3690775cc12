//! What the controller tells the BPF programs.

use crate::placement::Rule;
use crate::time::Nanos;

/// The version of every map layout. A controller adopts only maps of its own version.
pub const LAYOUT_VERSION: u32 = 4;

/// The most interfaces that one instance attaches to.
pub const MAX_PORTS: usize = 64;

/// The numbers of replies that XDP can make from one frame. Each has its own device map.
pub const FAN_OUTS: [u32; 12] = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64];

/// Settings that are fixed when the maps are made.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// [`LAYOUT_VERSION`]. It stays the first field in every version.
    pub version: u32,
    /// The experiment identifier of the MRTCP options.
    pub exid: u32,
    /// The secret of every hash.
    pub seed: u64,
    /// A secret that marks frames in flight between two of our XDP programs.
    pub ticket: u64,
    /// A flow is forgotten after this long without a packet.
    pub flow_timeout: Nanos,
    /// A stateless router sends one destination a segment in this time at most.
    pub reply_interval: Nanos,
    /// As in [`Node`](crate::flow::Node).
    pub role: u32,
    /// As in [`Node`](crate::flow::Node).
    pub id: u32,
    /// The number of sets in the flow table.
    pub flow_sets: u32,
    /// The number of buckets in the store's index.
    pub buckets: u32,
    /// The number of cells, which is also the number of series.
    pub cells: u32,
    /// The controller is woken when fewer cells than this are free.
    pub low_water: u32,
    /// The UDP port of CCNx.
    pub ccn_port: u32,
    /// The type of the name segment that holds a chunk number.
    pub ccn_chunk_type: u32,
    /// The number of sets in the PIT.
    pub ccn_pit_sets: u32,
    /// The bits that are kept of the hash of a name: 64, except to test collisions.
    pub ccn_hash_bits: u32,
    /// What to keep of the content that passes.
    pub placement: Rule,
}

/// The most entries in the list of origins that may be cached.
pub const MAX_ORIGINS: usize = 4096;

/// An entry of that list, which is searched by prefix.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct OriginKey {
    /// The port, or zero for any.
    pub port: u32,
    /// The address in memory order. IPv4 is mapped into IPv6.
    pub address: [u32; 4],
}

impl OriginKey {
    /// The bits of a whole key.
    pub const BITS: u32 = 160;

    /// A key.
    #[inline(always)]
    pub fn new(port: u16, address: [u32; 4]) -> Self {
        Self { port: port.into(), address }
    }
}

/// One interface's part in the dataplane. The key is its index.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Port {
    /// The interface's MAC address, in the low 48 bits.
    pub mac: u64,
    /// The index of the interface on the other side of the bridge, or zero.
    pub peer: u32,
    /// The MTU toward the clients; on a routed port, its own.
    pub mtu: u32,
    /// The constants of this type.
    pub flags: u32,
    /// For the controller alone: what it changed on the interface, to be undone at detach. It
    /// keeps its place and meaning in every version.
    pub changed: u32,
    /// For the controller alone: why XDP is not in use, as zero-padded text.
    pub note: Note,
}

/// Room for one sentence.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Note(pub [u8; 256]);

impl Default for Note {
    fn default() -> Self {
        Self([0; 256])
    }
}

impl Port {
    /// Origins are on this side.
    pub const UPSTREAM: u32 = 1;
    /// Clients are on this side.
    pub const DOWNSTREAM: u32 = 2;
    /// Nothing else joins the two sides, so the programs forward every frame.
    pub const FORWARDS: u32 = 4;
    /// XDP can transmit on every port. Without this it leaves everything to TC.
    pub const XDP_TRANSMITS: u32 = 8;
    /// XDP sees frames as they were on the wire: no tag taken out, no checksum left to an offload.
    pub const WHOLE_FRAMES: u32 = 16;
    /// The port has no peer: what it receives is for this host, or for this host to route.
    pub const ROUTED: u32 = 32;
    /// The clients are on this host, and stateless routers beyond this port.
    pub const RECEIVER: u32 = 1 << 8;
    /// The port has a qdisc, which may shape by the length of packets.
    pub const QUEUED: u32 = 1 << 9;

    /// Whether the port carries a CCNx forwarder's faces, and so has no part in MRTCP.
    #[inline(always)]
    pub fn is_face(&self) -> bool {
        self.flags & (Self::UPSTREAM | Self::DOWNSTREAM | Self::RECEIVER) == 0
    }

    /// Whether all of these flags are set.
    #[inline(always)]
    pub fn is(&self, flags: u32) -> bool {
        self.flags & flags == flags
    }
}
