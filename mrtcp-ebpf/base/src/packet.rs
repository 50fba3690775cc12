//! One interface to a packet, whether XDP or TC holds it.
//!
//! Bytes are copied in and out by helpers, which check the bounds and work on fragmented packets.

use core::ffi::c_void;
use core::mem::offset_of;
use core::ptr;

use aya_ebpf::bindings::{__sk_buff, BPF_F_INGRESS, xdp_md};
use aya_ebpf::helpers::generated as helper;
use mrtcp_common::checksum::Sum;

use crate::direct::{BLOCK, Place};
use crate::verifier::{clamp, opaque};

/// Reads a field of the context. LLVM would merge a plain read with others, through a computed
/// pointer, which the verifier refuses.
macro_rules! field {
    ($packet:ident.$name:ident) => {
        // SAFETY: the context is valid.
        unsafe { (&raw const (*$packet.0).$name).read_volatile() }
    };
}

/// A packet that starts with its Ethernet header.
pub trait Packet: Copy {
    /// The kernel's type for the program's argument.
    type Context;

    /// Where that has `data`, which `data_end` follows.
    const DATA_AT: usize;

    /// Wraps the program's argument.
    ///
    /// # Safety
    ///
    /// `context` must be the argument of the running program.
    unsafe fn from_context(context: *mut Self::Context) -> Self;

    /// The program's argument.
    fn context(self) -> *mut Self::Context;

    /// The length in bytes.
    fn length(self) -> u32;

    /// How many of the first bytes are in one piece.
    #[inline(always)]
    fn linear_length(self) -> u32 {
        Place::start_of(self).left()
    }

    /// Copies `length` bytes from position `at`.
    ///
    /// # Safety
    ///
    /// `to` must have room, and `length` must be non-zero, in a way that the verifier can see.
    unsafe fn load(self, at: u32, to: *mut u8, length: u32) -> bool;

    /// Copies `length` bytes to position `at`.
    ///
    /// # Safety
    ///
    /// As for [`Self::load`].
    unsafe fn store(self, at: u32, from: *const u8, length: u32) -> bool;

    /// Copies `length` bytes, at most [`SUM_BYTES`], to position `at`, and returns their sum.
    ///
    /// # Safety
    ///
    /// The verifier must see that [`SUM_BYTES`] bytes can be read at `from`.
    #[inline(always)]
    unsafe fn store_and_sum(self, at: u32, from: *const u8, length: u32) -> Option<Sum> {
        // SAFETY: the caller vouches for the source.
        unsafe { store_then_sum(self, at, from, length) }
    }

    /// [`Self::load`] from a position below 256, of a length that [`suits`](crate::short::suits).
    ///
    /// # Safety
    ///
    /// `to` must have room for `LAST + 8` bytes.
    #[inline(always)]
    unsafe fn load_short<const LAST: u32>(self, at: u32, to: *mut u8, length: u32) -> bool {
        // SAFETY: the length is clamped to the buffer.
        unsafe { self.load(at, to, clamp::<LAST>(length.wrapping_sub(8)) + 8) }
    }

    /// Copies such a length to the start of the packet.
    ///
    /// # Safety
    ///
    /// `from` must have `LAST + 8` bytes.
    #[inline(always)]
    unsafe fn store_short<const LAST: u32>(self, from: *const u8, length: u32) -> bool {
        // SAFETY: the length is clamped to the buffer.
        unsafe { self.store(0, from, clamp::<LAST>(length.wrapping_sub(8)) + 8) }
    }

    /// Cuts or extends the packet at its end.
    fn resize(self, length: u32) -> bool;

    /// Gives the packet a length near its present one, and leaves its bytes undefined.
    fn make_room(self, length: u32) -> bool;

    /// The identifier of the VLAN tag that was taken out of the frame, or zero. XDP cannot know.
    fn stripped_vlan(self) -> u32;

    /// Whether the packet stands for several on the wire, whose checksums are not in it.
    fn is_merged(self) -> bool;

    /// Whether the checksum at position `at` will be completed after this program.
    fn has_checksum_offload(self, at: u32) -> bool;

    /// Copies up to `N` bytes from position `at`, and at least one.
    #[inline(always)]
    fn read<const N: u32>(self, at: u32, to: &mut [u8], length: u32) -> bool {
        // SAFETY: the length is clamped to the buffer.
        to.len() >= N as usize && unsafe { self.load(at, to.as_mut_ptr(), clamp::<N>(length)) }
    }

    /// Copies up to `N` bytes to position `at`, and at least one.
    #[inline(always)]
    fn write<const N: u32>(self, at: u32, from: &[u8], length: u32) -> bool {
        // SAFETY: the length is clamped to the buffer.
        from.len() >= N as usize && unsafe { self.store(at, from.as_ptr(), clamp::<N>(length)) }
    }
}

/// A packet in XDP.
#[derive(Clone, Copy)]
pub struct Xdp(*mut xdp_md);

impl Xdp {
    /// The packet of an XDP program.
    #[inline(always)]
    pub fn of(context: &aya_ebpf::programs::XdpContext) -> Self {
        Self(context.ctx)
    }

    /// The interface that received it.
    #[inline(always)]
    pub fn ingress(self) -> u32 {
        field!(self.ingress_ifindex)
    }

    /// The interface that it is about to leave by. Only a device map's program may ask.
    #[inline(always)]
    pub fn egress(self) -> u32 {
        field!(self.egress_ifindex)
    }

    /// Adds bytes at the front, or takes them away if `bytes` is negative.
    #[inline(always)]
    pub fn prepend(self, bytes: i32) -> bool {
        // SAFETY: no pointer into the packet outlives a method.
        unsafe { helper::bpf_xdp_adjust_head(self.0, bytes.wrapping_neg()) == 0 }
    }
}

impl Packet for Xdp {
    type Context = xdp_md;

    const DATA_AT: usize = offset_of!(xdp_md, data);

    #[inline(always)]
    unsafe fn from_context(context: *mut xdp_md) -> Self {
        Self(context)
    }

    #[inline(always)]
    fn context(self) -> *mut xdp_md {
        self.0
    }

    #[inline(always)]
    fn length(self) -> u32 {
        self.linear_length()
    }

    #[inline(always)]
    unsafe fn load(self, at: u32, to: *mut u8, length: u32) -> bool {
        // SAFETY: the caller vouches for the buffer.
        unsafe { helper::bpf_xdp_load_bytes(self.0, at, to.cast(), length) == 0 }
    }

    #[inline(always)]
    unsafe fn store(self, at: u32, from: *const u8, length: u32) -> bool {
        // SAFETY: the caller vouches for the buffer, which the helper only reads.
        unsafe { helper::bpf_xdp_store_bytes(self.0, at, from.cast_mut().cast(), length) == 0 }
    }

    #[inline(always)]
    unsafe fn store_and_sum(self, at: u32, from: *const u8, length: u32) -> Option<Sum> {
        // SAFETY: the caller vouches for the source.
        unsafe {
            if length >= BLOCK {
                self.store_summed(at, from, length)
            } else {
                store_then_sum(self, at, from, length)
            }
        }
    }

    #[inline(always)]
    unsafe fn load_short<const LAST: u32>(self, at: u32, to: *mut u8, length: u32) -> bool {
        // SAFETY: the caller vouches for the buffer.
        unsafe { crate::short::load::<LAST>(self, at, to, length) }
    }

    #[inline(always)]
    unsafe fn store_short<const LAST: u32>(self, from: *const u8, length: u32) -> bool {
        // SAFETY: the caller vouches for the buffer.
        unsafe { self.store_words::<LAST>(from, length) }
    }

    #[inline(always)]
    fn resize(self, length: u32) -> bool {
        let change = length.wrapping_sub(self.length()) as i32;
        // SAFETY: no pointer into the packet outlives a method.
        unsafe { helper::bpf_xdp_adjust_tail(self.0, change) == 0 }
    }

    /// A frame may have no room at its end, as on veth, but it always has some at its front.
    #[inline(always)]
    fn make_room(self, length: u32) -> bool {
        self.prepend(length.wrapping_sub(self.length()) as i32)
    }

    #[inline(always)]
    fn stripped_vlan(self) -> u32 {
        0
    }

    #[inline(always)]
    fn is_merged(self) -> bool {
        false
    }

    #[inline(always)]
    fn has_checksum_offload(self, _: u32) -> bool {
        false
    }
}

/// A packet in TC.
#[derive(Clone, Copy)]
pub struct Skb(*mut __sk_buff);

impl Skb {
    /// The packet of a TC program.
    #[inline(always)]
    pub fn of(context: &aya_ebpf::programs::TcContext) -> Self {
        Self(context.skb.skb)
    }

    /// The interface that the program runs on.
    #[inline(always)]
    pub fn interface(self) -> u32 {
        field!(self.ifindex)
    }

    /// The interface that received the packet, or zero if this host made it.
    #[inline(always)]
    pub fn ingress(self) -> u32 {
        field!(self.ingress_ifindex)
    }

    /// A number that stays with the packet inside this kernel.
    #[inline(always)]
    pub fn stamp(self) -> u32 {
        field!(self.tc_index)
    }

    /// Sets [`Self::stamp`].
    #[inline(always)]
    pub fn set_stamp(self, stamp: u16) {
        // SAFETY: the context is valid.
        unsafe { (*self.0).tc_index = stamp.into() }
    }

    /// Sends a copy out of an interface. That interface's egress program runs on the copy, on this
    /// CPU, before the call returns.
    #[inline(always)]
    pub fn send_clone(self, interface: u32) -> bool {
        // SAFETY: no pointer into the packet outlives a method.
        unsafe { helper::bpf_clone_redirect(self.0, interface, 0) == 0 }
    }

    /// The verdict that sends the packet out of an interface.
    #[inline(always)]
    pub fn send(self, interface: u32) -> i32 {
        // SAFETY: the helper takes only numbers.
        unsafe { helper::bpf_redirect(interface, 0) as i32 }
    }

    /// The egress verdict for a packet whose length has changed. The kernel measured it for the
    /// queue before the program ran, so it is sent again, with a stamp to know it by.
    #[inline(always)]
    pub fn send_resized(self, stamp: u16) -> i32 {
        self.set_stamp(stamp);
        self.send(self.interface())
    }

    /// The verdict that hands the packet to this host, as if its interface had received it.
    #[inline(always)]
    pub fn turn_back(self) -> i32 {
        // SAFETY: the helper takes only numbers.
        unsafe { helper::bpf_redirect(self.interface(), BPF_F_INGRESS.into()) as i32 }
    }

    /// Turns an IPv4 packet into an IPv6 one or back, given the new EtherType. The IP header gets
    /// its new length, and its bytes are left undefined.
    #[inline(always)]
    pub fn change_protocol(self, ether_type: u16) -> bool {
        // SAFETY: no pointer into the packet outlives a method.
        unsafe { helper::bpf_skb_change_proto(self.0, ether_type.to_be(), 0) == 0 }
    }

    /// Changes the four bytes at position `at`, and the checksum at `checksum_at` that covers them.
    #[inline(always)]
    pub fn patch(self, at: u32, old: u32, new: u32, checksum_at: u32) -> bool {
        let (old, new) = (old.to_be(), new.to_be());
        // SAFETY: no pointer into the packet outlives a method.
        let adjusted = unsafe {
            helper::bpf_l4_csum_replace(self.0, checksum_at, old.into(), new.into(), 4) == 0
        };
        adjusted && self.write::<4>(at, &new.to_ne_bytes(), 4)
    }
}

impl Packet for Skb {
    type Context = __sk_buff;

    const DATA_AT: usize = offset_of!(__sk_buff, data);

    #[inline(always)]
    unsafe fn from_context(context: *mut __sk_buff) -> Self {
        Self(context)
    }

    #[inline(always)]
    fn context(self) -> *mut __sk_buff {
        self.0
    }

    #[inline(always)]
    fn length(self) -> u32 {
        field!(self.len)
    }

    #[inline(always)]
    unsafe fn load(self, at: u32, to: *mut u8, length: u32) -> bool {
        // SAFETY: the caller vouches for the buffer.
        unsafe { helper::bpf_skb_load_bytes(self.0.cast::<c_void>(), at, to.cast(), length) == 0 }
    }

    #[inline(always)]
    unsafe fn store(self, at: u32, from: *const u8, length: u32) -> bool {
        // SAFETY: the caller vouches for the buffer.
        unsafe { helper::bpf_skb_store_bytes(self.0, at, from.cast(), length, 0) == 0 }
    }

    #[inline(always)]
    fn resize(self, length: u32) -> bool {
        // SAFETY: no pointer into the packet outlives a method.
        unsafe { helper::bpf_skb_change_tail(self.0, length, 0) == 0 }
    }

    #[inline(always)]
    fn make_room(self, length: u32) -> bool {
        self.resize(length)
    }

    #[inline(always)]
    fn stripped_vlan(self) -> u32 {
        if field!(self.vlan_present) != 0 { field!(self.vlan_tci) & 0xfff } else { 0 }
    }

    #[inline(always)]
    fn is_merged(self) -> bool {
        field!(self.gso_size) != 0
    }

    /// No field says so, but the kernel declines to adjust a checksum that an offload will compute.
    #[inline(always)]
    fn has_checksum_offload(self, at: u32) -> bool {
        let (mut before, mut after) = ([0; 2], [0; 2]);
        self.read::<2>(at, &mut before, 2);
        // SAFETY: no pointer into the packet outlives a method.
        unsafe { helper::bpf_l4_csum_replace(self.0, at, 0, 0x100, 2) };
        self.read::<2>(at, &mut after, 2);
        let declined = u16::from_ne_bytes(before) == u16::from_ne_bytes(after);
        if !declined {
            self.write::<2>(at, &before, 2);
        }
        declined
    }
}

/// # Safety
///
/// As for [`sum`].
#[inline(always)]
unsafe fn store_then_sum(
    packet: impl Packet,
    at: u32,
    from: *const u8,
    length: u32,
) -> Option<Sum> {
    // SAFETY: the caller vouches for the source.
    unsafe { packet.store(at, from, clamp::<SUM_BYTES>(length)).then(|| sum(from, length)) }
}

/// The most bytes that [`sum`] takes at once.
pub const SUM_BYTES: u32 = 2048;

/// The checksum of `length` bytes, at most [`SUM_BYTES`].
///
/// # Safety
///
/// The verifier must see that [`SUM_BYTES`] bytes can be read at `bytes`.
#[inline(always)]
pub unsafe fn sum(bytes: *const u8, length: u32) -> Sum {
    let whole = length & !3;
    // SAFETY: the caller's bytes hold `SUM_BYTES`, and the helper only reads them.
    let add = |at: u32, size: u32, sum: i64| unsafe {
        let from = bytes.add(at as usize).cast_mut().cast();
        helper::bpf_csum_diff(ptr::null_mut(), 0, from, size, sum as u32)
    };
    let mut sum = if whole == 0 { 0 } else { add(0, clamp::<SUM_BYTES>(whole), 0) };
    if sum < 0 {
        // Before Linux 6.13 the helper takes whole words only, and 512 bytes at most.
        const STEP: u32 = 512;
        let steps = (0..SUM_BYTES).step_by(STEP as usize).take_while(|&at| at < whole);
        sum = steps.fold(0, |sum, at| add(at, clamp::<STEP>(whole - at), sum));
    }
    let last = (opaque(whole) & (SUM_BYTES - 4)) as usize;
    // SAFETY: the word ends within `SUM_BYTES`.
    let rest = u32::from_le(unsafe { bytes.add(last).cast::<u32>().read_unaligned() });
    Sum(sum as u64).with((rest & ((1 << (length % 4 * 8)) - 1)).to_le())
}
