//! What MRTCP and CCNx share in the kernel: settings, ports, counters, the store and XDP's fan-out.

#![no_std]

pub mod fan_out;
mod ports;
pub mod store;

use aya_ebpf::bindings::BPF_F_MMAPABLE;
use aya_ebpf::btf_maps::{Array, PerCpuArray};
use aya_ebpf::macros::btf_map;
use mrtcp_common::control::Settings;
use mrtcp_common::counter::{COUNTER_SLOTS, Counter};
use mrtcp_ebpf_base::per_cpu;

pub use self::ports::{arrival_port, port};

/// An array that the controller sizes, and maps into its own memory.
pub type SharedArray<T> = Array<T, 1, { BPF_F_MMAPABLE as usize }>;

#[btf_map(name = "mrtcp_settings")]
static SETTINGS: Array<Settings, 1> = Array::new();

#[btf_map(name = "mrtcp_counters")]
static COUNTERS: PerCpuArray<u64, COUNTER_SLOTS> = PerCpuArray::new();

/// The settings.
#[inline(always)]
pub fn settings() -> Option<&'static Settings> {
    SETTINGS.get(0)
}

/// Adds to the counter with this number.
#[inline(always)]
pub fn add_numbered(counter: u32, amount: u32) {
    if let Some(value) = per_cpu(&COUNTERS, counter) {
        *value += u64::from(amount);
    }
}

/// Adds to a counter.
#[inline(always)]
pub fn add(counter: Counter, amount: u32) {
    add_numbered(counter as u32, amount);
}

/// Adds one to a counter.
#[inline(always)]
pub fn count(counter: Counter) {
    add(counter, 1);
}
