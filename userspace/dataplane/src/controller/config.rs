//! What a cache is to be, and the sizes of its maps.

use std::ops::RangeInclusive;
use std::time::Duration;

use mrtcp_ccnx_wire::Dialect;
use mrtcp_common::ccnx::pit::{self, PitSet};
use mrtcp_common::control::{LAYOUT_VERSION, MAX_ORIGINS, MAX_PORTS, Port, Settings};
use mrtcp_common::flow::Node;
use mrtcp_common::flow::table::{FlowEntry, WAYS};
use mrtcp_common::option::{CACHE_ID_MASK, DEFAULT_EXID};
use mrtcp_common::store::{Bucket, CELL_BYTES, SLAB_CELLS, Series, Slab, reserve};
use mrtcp_common::time::SECOND;
use rustix::rand::{GetRandomFlags, getrandom};

use crate::error::{Doing, Error, Result};
use crate::{OriginRule, Placement, Policy, Size};

const CACHE_SIZES: RangeInclusive<Size> = Size(1 << 20)..=Size(1 << 40);
const FLOWS: RangeInclusive<u32> = WAYS..=1 << 24;
const PIT_SIZES: RangeInclusive<i64> = pit::WAYS as i64..=1 << 22;
const FLOW_TIMEOUTS: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(3600);

/// With a series in every cell, a bucket of eight holds this many on average.
const SERIES_PER_BUCKET: u32 = 2;

/// At that load one series in 10,000 finds its bucket full. For 1 MiB, small caches are spared that.
const MIN_BUCKETS: u32 = 1 << 14;

/// Where hits are served.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// In XDP if all interfaces allow it, else in TC.
    #[default]
    Auto,
    /// In XDP, or not at all.
    Xdp,
    /// In TC.
    Tc,
}

/// The part that an interface plays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It leads toward the origins.
    Upstream,
    /// It leads toward the clients.
    Downstream,
    /// It carries the faces of a CCNx forwarder, and no MRTCP is cached on it.
    Face,
    /// It is a client's own, and leads toward stateless routers.
    Receiver,
}

impl Role {
    /// The word for it in `status`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Upstream => "upstream",
            Self::Downstream => "downstream",
            Self::Face => "face",
            Self::Receiver => "receiver",
        }
    }

    pub(crate) fn of(port: &Port) -> Self {
        let sides = [Self::Upstream, Self::Downstream, Self::Receiver];
        sides.into_iter().find(|side| port.is(side.flag())).unwrap_or(Self::Face)
    }

    pub(super) fn flag(self) -> u32 {
        match self {
            Self::Upstream => Port::UPSTREAM,
            Self::Downstream => Port::DOWNSTREAM,
            Self::Face => 0,
            Self::Receiver => Port::RECEIVER,
        }
    }
}

/// What joins the interfaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wiring {
    /// An upstream and a downstream interface are one wire: the programs join them, or a Linux
    /// bridge does.
    Bridged,
    /// Each interface is the host's own, and its IP stack gets what the programs leave alone.
    Routed,
}

/// The settings of a cache. `bridge`, `router` and `ccn forward` each make one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// What joins the interfaces.
    pub wiring: Wiring,
    /// The interfaces, by name.
    pub interfaces: Vec<(String, Role)>,
    /// The memory for content.
    pub cache_size: Size,
    /// What makes room when that is full.
    pub eviction: Policy,
    /// Where hits are served.
    pub mode: Mode,
    /// The size of the flow table.
    pub max_flows: u32,
    /// How long an idle flow is remembered.
    pub flow_timeout: Duration,
    /// The experiment identifier of the MRTCP options.
    pub exid: u16,
    /// The operator's word that no frame reaches these virtual interfaces with its checksum or
    /// VLAN tag left to an offload, so that XDP may forward everything.
    pub whole_frames: bool,
    /// The origins whose content is cached; if there are none, all.
    pub origins: Vec<OriginRule>,
    /// If set, the cache is a stateless router that sends each destination at most this many
    /// segments a second.
    pub stateless_rate: Option<u32>,
    /// How CCNx chunks are numbered, and the default port.
    pub dialect: Dialect,
    /// The port of CCNx, if it is not the dialect's.
    pub ccn_port: Option<u16>,
    /// The entries of the kernel's table of pending Interests. It is signed so that any number a
    /// user gives is refused with the valid range.
    pub pit_size: i64,
    /// The bits that are kept of the hash of a CCNx name. With fewer than 64, names collide.
    pub name_hash_bits: u32,
    /// Which caches on a path keep what passes them.
    pub placement: Placement,
}

impl Config {
    /// The default settings of a bridge between two interfaces.
    pub fn bridge(upstream: impl Into<String>, downstream: impl Into<String>) -> Self {
        let sides = [(upstream.into(), Role::Upstream), (downstream.into(), Role::Downstream)];
        Self { wiring: Wiring::Bridged, ..Self::routed(sides) }
    }

    /// The default settings on some of the host's own interfaces.
    pub fn routed(interfaces: impl IntoIterator<Item = (String, Role)>) -> Self {
        Self {
            wiring: Wiring::Routed,
            interfaces: interfaces.into_iter().collect(),
            cache_size: Size(1 << 30),
            eviction: Policy::default(),
            mode: Mode::Auto,
            max_flows: 32_768,
            flow_timeout: Duration::from_secs(30),
            exid: DEFAULT_EXID,
            whole_frames: false,
            origins: Vec::new(),
            stateless_rate: None,
            dialect: Dialect::default(),
            ccn_port: None,
            pit_size: 8192,
            name_hash_bits: 64,
            placement: Placement::default(),
        }
    }

    /// The port of CCNx.
    pub fn ccn_port(&self) -> u16 {
        self.ccn_port.unwrap_or(self.dialect.port())
    }

    /// The settings of a receiver on a client's interfaces. It stores nothing.
    pub fn receiver(interfaces: impl IntoIterator<Item = String>) -> Self {
        let routed = Self::routed(interfaces.into_iter().map(|name| (name, Role::Receiver)));
        Self {
            cache_size: *CACHE_SIZES.start(),
            mode: Mode::Tc,
            max_flows: 4096,
            pit_size: *PIT_SIZES.start(),
            ..routed
        }
    }

    /// Checks what can be checked without looking at the machine.
    pub fn check(&self) -> Result<()> {
        self.settings().map(drop)
    }

    /// Checks the ranges, and returns the settings for new maps.
    pub(super) fn settings(&self) -> Result<Settings> {
        let count = self.interfaces.len();
        within("the number of interfaces", &count, &(1..=MAX_PORTS), usize::to_string)?;
        if self.wiring == Wiring::Bridged
            && !matches!(self.interfaces[..], [(_, Role::Upstream), (_, Role::Downstream)])
        {
            let problem = "a bridge has one upstream interface and then one downstream";
            return Err(Error::Setting(problem.into()));
        }
        within("--cache-size", &self.cache_size, &CACHE_SIZES, Size::to_string)?;
        within("--max-flows", &self.max_flows, &FLOWS, u32::to_string)?;
        within("--flow-timeout", &self.flow_timeout, &FLOW_TIMEOUTS, |time| format!("{time:?}"))?;
        within("--pit-size", &self.pit_size, &PIT_SIZES, i64::to_string)?;
        within("--name-hash-bits", &self.name_hash_bits, &(0..=64), u32::to_string)?;
        within("--ccn-port", &self.ccn_port(), &(1..=u16::MAX), u16::to_string)?;
        within("the number of origins", &self.origins.len(), &(0..=MAX_ORIGINS), usize::to_string)?;
        let rate = self.stateless_rate.unwrap_or(1);
        within("--stateless-rate", &rate, &(1..=100_000_000), u32::to_string)?;
        let role = if self.interfaces.iter().any(|(_, role)| *role == Role::Receiver) {
            Node::RECEIVER
        } else {
            self.stateless_rate.map_or(0, |_| Node::STATELESS)
        };
        let cells = (self.cache_size.0 / u64::from(CELL_BYTES * SLAB_CELLS)) as u32 * SLAB_CELLS;
        Ok(Settings {
            version: LAYOUT_VERSION,
            exid: self.exid.into(),
            seed: secret()?,
            ticket: secret()?,
            flow_timeout: self.flow_timeout.as_nanos() as u64,
            reply_interval: SECOND / u64::from(rate),
            role,
            id: secret()? as u32 % CACHE_ID_MASK + 1,
            flow_sets: self.max_flows.div_ceil(WAYS),
            buckets: (cells / SERIES_PER_BUCKET).max(MIN_BUCKETS),
            cells,
            low_water: reserve(cells.into()) as u32,
            ccn_port: self.ccn_port().into(),
            ccn_chunk_type: self.dialect.chunk_type().into(),
            ccn_pit_sets: (self.pit_size as u32).div_ceil(pit::WAYS as u32),
            ccn_hash_bits: self.name_hash_bits,
            placement: self.placement.rule(),
        })
    }
}

/// The name, entries and entry size of each map whose size depends on the settings.
pub(super) fn sized_maps(settings: &Settings) -> [(&'static str, u32, usize); 7] {
    [
        ("mrtcp_cells", settings.cells / SLAB_CELLS, size_of::<Slab>()),
        ("mrtcp_series", settings.cells, size_of::<Series>()),
        ("mrtcp_index", settings.buckets, size_of::<Bucket>()),
        ("mrtcp_free_cell", settings.cells, size_of::<u64>()),
        ("mrtcp_flow_tags", settings.flow_sets, size_of::<[u32; WAYS as usize]>()),
        ("mrtcp_flows", settings.flow_sets * WAYS, size_of::<FlowEntry>()),
        ("mrtcp_ccn_pit", settings.ccn_pit_sets, size_of::<PitSet>()),
    ]
}

/// The kernel would let the maps take the whole machine, and then kill something to get it back.
pub(super) fn require_memory(settings: &Settings) -> Result<()> {
    let needed = Size(
        sized_maps(settings)
            .iter()
            .map(|&(_, entries, size)| u64::from(entries) * size as u64)
            .sum(),
    );
    let info = std::fs::read_to_string("/proc/meminfo").unwrap_or_default();
    match info.lines().find_map(|line| line.strip_prefix("MemAvailable:")?.parse().ok()) {
        Some(available) if needed > available => Err(Error::Memory { needed, available }),
        _ => Ok(()),
    }
}

fn within<T: PartialOrd>(
    setting: &'static str,
    value: &T,
    range: &RangeInclusive<T>,
    show: fn(&T) -> String,
) -> Result<()> {
    let [shown, least, most] = [value, range.start(), range.end()].map(show);
    let problem = format!("{shown} is out of range; use {least} to {most}");
    range.contains(value).then_some(()).ok_or(Error::Range { setting, problem })
}

fn secret() -> Result<u64> {
    let mut bytes = [0; 8];
    getrandom(&mut bytes, GetRandomFlags::empty()).doing("get random bytes")?;
    Ok(u64::from_ne_bytes(bytes))
}
