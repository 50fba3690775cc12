//! The parts that interfaces play.

use aya_ebpf::btf_maps::{HashMap, PerCpuArray};
use aya_ebpf::macros::btf_map;
use mrtcp_common::control::{MAX_PORTS, Port};
use mrtcp_ebpf_base::{per_cpu, tick};

const COPIES: u32 = 8;

#[btf_map(name = "mrtcp_ports")]
static PORTS: HashMap<u32, Port, MAX_PORTS> = HashMap::new();

#[btf_map(name = "mrtcp_port_copy")]
static RECENT: PerCpuArray<Recent, { COPIES as usize }> = PerCpuArray::new();

/// What the programs need of a port.
#[repr(C)]
struct Recent {
    tick: u64,
    interface: u32,
    port: Port,
}

/// The part that an interface plays, if any.
#[inline(always)]
pub fn port(interface: u32) -> Option<&'static Port> {
    // SAFETY: entries stay valid memory while a program runs, and any bytes make a valid `Port`.
    unsafe { PORTS.get(interface) }
}

/// The same as of this tick, mostly without a call. It lasts until this CPU asks again, so it is
/// for ingress programs, of which none runs inside another.
#[inline(always)]
pub fn arrival_port(interface: u32) -> Option<&'static Port> {
    let (recent, tick) = (per_cpu(&RECENT, interface % COPIES)?, tick());
    if recent.tick != tick || recent.interface != interface {
        let (from, to) = (port(interface)?, &mut recent.port);
        (to.mac, to.peer, to.mtu, to.flags) = (from.mac, from.peer, from.mtu, from.flags);
        (recent.tick, recent.interface) = (tick, interface);
    }
    Some(&recent.port)
}
