//! A cache's figures at one moment.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use mrtcp_common::ccnx::Board;
use mrtcp_common::control::{Port, Settings};
use mrtcp_common::counter::Counter;
use mrtcp_common::flow::table::{FlowEntry, FlowTags, WAYS};
use mrtcp_common::store::CELL_BYTES;
use mrtcp_common::time::elapsed;
use serde::Serialize;

use crate::controller::ports;
use crate::instance::CACHE_SLOT;
use crate::kernel::claim::Claim;
use crate::kernel::link::Link;
use crate::kernel::{self, object, tc, xdp};
use crate::store::Stock;
use crate::{Instance, Result, Role};

const HITS: [Counter; 5] = [
    Counter::HitsXdp,
    Counter::HitsTc,
    Counter::CcnHitsXdp,
    Counter::CcnHitsTc,
    Counter::CcnHitsSlow,
];

const REQUESTS: [Counter; 6] = [
    Counter::Responses,
    Counter::CcnHitsXdp,
    Counter::CcnHitsTc,
    Counter::CcnHitsSlow,
    Counter::CcnMisses,
    Counter::CcnAggregated,
];

const EGRESS: [Counter; 5] = [
    Counter::HitBytes,
    Counter::RepairBytes,
    Counter::RelayedBytes,
    Counter::CcnHitBytes,
    Counter::CcnRelayedBytes,
];

/// What `status --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// `xdp` if hits are served in XDP, else `tc`.
    pub mode: &'static str,
    /// Whether a controller is running. Without one, hits go on but nothing is evicted.
    pub controller: bool,
    /// The interfaces, upstream first.
    pub interfaces: Vec<InterfaceStatus>,
    /// Segments and Content Objects sent from the cache.
    pub hits: u64,
    /// Labelled segments from the origin that the cache did not hold, and Interests sent on.
    pub misses: u64,
    /// Payload bytes that reached clients without crossing the uplink, not counting repairs.
    pub bytes_saved: u64,
    /// Labelled responses and Interests.
    pub requests: u64,
    /// The payload bytes sent for them, from the cache or from the origin.
    pub egress_bytes: u64,
    /// Stored series: each is a Content Object, or up to 64 KiB of a labelled item.
    pub objects: u64,
    /// The bytes of the cells that hold content.
    pub occupancy_bytes: u64,
    /// The bytes of the cells that are ready for new content.
    pub free_bytes: u64,
    /// The bytes of all cells.
    pub capacity_bytes: u64,
    /// The kernel memory of all maps.
    pub memory_bytes: u64,
    /// The eviction policy.
    pub eviction: &'static str,
    /// Series evicted to make room.
    pub evictions: u64,
    /// Labelled connections that have not expired.
    pub flows: u64,
    /// Those of them that the cache is serving.
    pub flows_serving: u64,
    /// The size of the flow table.
    pub flow_capacity: u64,
    /// Every counter, by name.
    pub counters: BTreeMap<&'static str, u64>,
    /// The instructions that the verifier walked, for each attached program.
    pub verified_instructions: BTreeMap<String, u32>,
}

/// One interface of a cache.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct InterfaceStatus {
    /// Its name.
    pub name: String,
    /// `upstream`, `downstream` or `face`.
    pub role: &'static str,
    /// `xdp` or `tc`.
    pub mode: &'static str,
    /// What forwards other traffic: `xdp`, `tc`, `linux-bridge` or `host`.
    pub forwarding: &'static str,
    /// What keeps XDP off this interface, and the remedy.
    pub note: Option<String>,
}

impl InterfaceStatus {
    pub(crate) fn of(link: &Link, port: &Port) -> Self {
        let mode = if port.is(Port::XDP_TRANSMITS) { "xdp" } else { "tc" };
        Self {
            name: link.name.clone(),
            role: Role::of(port).name(),
            mode,
            forwarding: match (port.is(Port::FORWARDS), port.is(Port::WHOLE_FRAMES)) {
                _ if port.is(Port::ROUTED) => "host",
                (false, _) => "linux-bridge",
                (true, true) => mode,
                (true, false) => "tc",
            },
            note: ports::read_note(&port.note),
        }
    }
}

impl Instance {
    /// Reads the figures, and counts the occupancy cell by cell.
    pub fn status(&self) -> Result<Status> {
        let occupancy_bytes = self.store()?.live_cells() * u64::from(CELL_BYTES);
        Ok(Status { occupancy_bytes, ..self.glance()? })
    }

    /// What keeps the cache from working, each with its remedy.
    pub fn faults(&self) -> Result<Vec<String>> {
        let fault = |(link, _): (Link, Port)| {
            let problem = match tc::attached(&link, CACHE_SLOT) {
                None => "the cache's programs were removed; restart it",
                Some(_) if !link.is_up => "the interface is down; bring it up",
                Some(_) => return None,
            };
            Some(format!("{}: {problem}", link.name.escape_debug()))
        };
        Ok(self.ports()?.into_iter().filter_map(fault).collect())
    }

    /// Reads the figures in a time that does not grow with the cache. The occupancy is whatever is
    /// not free, so purged content counts until the controller has freed it.
    pub fn glance(&self) -> Result<Status> {
        let totals = self.maps.get("mrtcp_counters")?;
        let board = self.maps.get("mrtcp_ccn_board")?.share::<Board<AtomicU64>>()?;
        let counters = Counter::ALL.iter().map(|&counter| {
            let slow_path = board[0].counters[counter as usize].load(Relaxed);
            Ok((counter.name(), totals.total(counter as u32)? + slow_path))
        });
        let counters = counters.collect::<Result<BTreeMap<_, _>>>()?;
        let total = |counter: Counter| counters[counter.name()];
        let (ports, stock, flows) = (self.ports()?, Stock::read(&self.maps)?, self.flows()?);
        let bytes = |cells: u64| cells * u64::from(CELL_BYTES);
        let interfaces: Vec<_> =
            ports.iter().map(|(link, port)| InterfaceStatus::of(link, port)).collect();
        let mut controller = false;
        let mut programs = Vec::new();
        for (link, _) in &ports {
            controller |= Claim::is_held(link.index, CACHE_SLOT)?;
            programs.extend(tc::programs(link, CACHE_SLOT));
            programs.extend(ports::our_xdp(xdp::Hook::of(link)));
        }
        programs.extend(self.xdp_egress_program(&programs));
        Ok(Status {
            mode: interfaces.last().map_or("tc", |downstream| downstream.mode),
            controller,
            interfaces,
            hits: HITS.into_iter().map(total).sum(),
            misses: total(Counter::Misses) + total(Counter::CcnMisses),
            bytes_saved: total(Counter::HitBytes).saturating_sub(total(Counter::DuplicateBytes))
                + total(Counter::CcnHitBytes),
            requests: REQUESTS.into_iter().map(total).sum(),
            egress_bytes: EGRESS.into_iter().map(total).sum(),
            objects: stock.series,
            occupancy_bytes: bytes(u64::from(self.settings.cells).saturating_sub(stock.free_cells)),
            free_bytes: bytes(stock.free_cells),
            capacity_bytes: bytes(self.settings.cells.into()),
            memory_bytes: self.maps.state().map(|(_, map)| map.memory()).sum(),
            eviction: stock.policy.name(),
            evictions: stock.evictions,
            flows: flows.len() as u64,
            flows_serving: flows.iter().filter(|entry| entry.flow.is_serving()).count() as u64,
            flow_capacity: u64::from(self.settings.flow_sets * WAYS),
            counters,
            verified_instructions: programs
                .into_iter()
                .filter_map(object::verified_instructions)
                .collect(),
        })
    }

    /// The egress program is attached to no interface, but to the entries of a device map.
    fn xdp_egress_program(&self, attached: &[u32]) -> Option<u32> {
        let downstream = *self.maps.get("mrtcp_ports").ok()?.keys().first()?;
        attached.iter().find_map(|&program| {
            let entry: u64 = kernel::map::Maps::of_program(program)
                .ok()?
                .get("mrtcp_devices")
                .ok()?
                .get(downstream)
                .ok()??;
            entry.to_ne_bytes().last_chunk().map(|id| u32::from_ne_bytes(*id))
        })
    }

    pub(crate) fn flows(&self) -> Result<Vec<FlowEntry>> {
        let tags = self.maps.get("mrtcp_flow_tags")?.share::<FlowTags<AtomicU32>>()?;
        let entries = self.maps.get("mrtcp_flows")?.share::<FlowEntry>()?;
        // A reload may have changed the timeout.
        let settings: Option<Settings> = self.maps.get("mrtcp_settings")?.get(0)?;
        let (now, timeout) = (kernel::now(), settings.unwrap_or(self.settings).flow_timeout);
        let taken = tags
            .iter()
            .flat_map(|set| &set.0)
            .enumerate()
            .filter(|(_, tag)| tag.load(Relaxed) != 0);
        let flows = taken.filter_map(|(index, _)| entries.snapshot(index));
        Ok(flows.filter(|entry| elapsed(entry.seen, now) < timeout).collect())
    }
}
