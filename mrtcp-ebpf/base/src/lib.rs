//! The layer between the BPF programs and the kernel: packet access, atomics and verifier
//! workarounds. It defines no map, so every object can link it.

#![no_std]
#![feature(asm_experimental_arch, core_intrinsics)]
#![expect(internal_features, reason = "`core::sync::atomic` has no read-modify-write on BPF")]

mod direct;
pub mod packet;
pub mod short;
pub mod sync;
pub mod tcp;
mod udp;
pub mod verifier;

use aya_ebpf::btf_maps::PerCpuArray;
use mrtcp_common::time::Nanos;

/// The monotonic clock.
#[inline(always)]
pub fn now() -> Nanos {
    // SAFETY: the helper takes no argument and cannot fail.
    unsafe { aya_ebpf::helpers::bpf_ktime_get_ns() }
}

/// The number of the kernel's tick. Unlike the clock, it costs no call.
#[inline(always)]
pub fn tick() -> u64 {
    // SAFETY: the helper takes no argument and cannot fail.
    unsafe { aya_ebpf::helpers::generated::bpf_jiffies64() }
}

/// A pseudo-random number.
#[inline(always)]
pub fn random() -> u32 {
    // SAFETY: the helper takes no argument and cannot fail.
    unsafe { aya_ebpf::helpers::bpf_get_prandom_u32() }
}

/// This CPU's working memory. The stack has just 512 bytes, and the verifier checks a program
/// much faster when its state is in a map.
///
/// A program that is entered from within another, as by [`packet::Skb::send_clone`], may use an
/// entry only while the outer one waits in that call.
#[inline(always)]
#[expect(clippy::mut_from_ref, reason = "the map hands each CPU an entry of its own")]
pub fn per_cpu<T, const N: usize>(
    map: &'static PerCpuArray<T, N>,
    index: u32,
) -> Option<&'static mut T> {
    // SAFETY: networking programs run with softirqs off, so nothing else is running on this CPU.
    map.get_ptr_mut(index).map(|value| unsafe { &mut *value })
}

/// The kernel lends some helpers only to programs whose licence is compatible with its own.
#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

/// The verifier refuses any program that can reach this loop.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
