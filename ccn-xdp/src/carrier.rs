//! Where XDP and TC differ: XDP cannot clone a frame for a face, nor always grow one.

use mrtcp_common::ccnx::pit::MAX_WAITERS;
use mrtcp_common::counter::Counter;
use mrtcp_ebpf_base::packet::{Packet, Skb, Xdp};
use mrtcp_ebpf_base::subprogram;
use mrtcp_ebpf_base::verifier::{copy, opaque};
use mrtcp_ebpf_cache::count;

use crate::work::Work;
use crate::{Outcome, content, express, placement, tables};

/// The steps that are a subprogram for each type of packet.
pub trait Steps: Packet {
    /// Returns an [`Outcome`].
    fn handle(self, work: &mut Work) -> u32;
    /// Returns an [`Arrival`](crate::read::Arrival).
    fn read_packet(self, work: &mut Work) -> u32;
    fn store_object(self, work: &mut Work);
    fn mark(self, work: &mut Work) -> bool;
    /// Takes the last of the recipients, and addresses the packet to it.
    fn address_next(self, work: &mut Work) -> bool;
}

macro_rules! steps {
    ($type:ty, $handle:ident, $read:ident, $store:ident, $mark:ident, $address:ident) => {
        subprogram! {
            fn $handle([packet: $type], work: &mut Work) -> u32 {
                crate::handle(packet, work) as u32
            }
        }

        subprogram! {
            fn $read([packet: $type], work: &mut Work) -> u32 {
                work.read(packet) as u32
            }
        }

        subprogram! {
            fn $store([packet: $type], work: &mut Work) -> u32 {
                content::store(packet, work).map_err(count).is_ok().into()
            }
        }

        subprogram! {
            fn $mark([packet: $type], work: &mut Work) -> u32 {
                placement::mark(packet, work).into()
            }
        }

        subprogram! {
            fn $address([packet: $type], work: &mut Work) -> u32 {
                address_next(packet, work).into()
            }
        }

        impl Steps for $type {
            #[inline(always)]
            fn handle(self, work: &mut Work) -> u32 {
                $handle(self, work)
            }

            #[inline(always)]
            fn read_packet(self, work: &mut Work) -> u32 {
                $read(self, work)
            }

            #[inline(always)]
            fn store_object(self, work: &mut Work) {
                $store(self, work);
            }

            #[inline(always)]
            fn mark(self, work: &mut Work) -> bool {
                $mark(self, work) != 0
            }

            #[inline(always)]
            fn address_next(self, work: &mut Work) -> bool {
                $address(self, work) != 0
            }
        }
    };
}

steps!(Xdp, ccn_handle_xdp, ccn_read_xdp, ccn_store_xdp, ccn_mark_xdp, ccn_address_xdp);
steps!(Skb, ccn_handle_skb, ccn_read_skb, ccn_store_skb, ccn_mark_skb, ccn_address_skb);

/// A packet that CCNx can answer and forward with.
pub trait Carrier: Steps {
    fn can_clone(self) -> bool;
    /// Takes note of a hit, while `work` has the headers of the Interest.
    fn count_hit(self, work: &mut Work);
    /// What becomes of an Interest that has no room for its answer.
    fn cannot_grow(self) -> Outcome;
    /// Makes room for the IP header of the other family.
    fn change_family(self, to_ipv6: bool) -> bool;
    /// Sends the packet to all the recipients.
    fn send_all(self, work: &mut Work) -> Outcome;
}

impl Carrier for Xdp {
    #[inline(always)]
    fn can_clone(self) -> bool {
        false
    }

    #[inline(always)]
    fn count_hit(self, work: &mut Work) {
        count(Counter::CcnHitsXdp);
        express::admit(work);
    }

    #[inline(always)]
    fn cannot_grow(self) -> Outcome {
        Outcome::LeftToTc
    }

    #[inline(always)]
    fn change_family(self, to_ipv6: bool) -> bool {
        self.prepend(if to_ipv6 { 20 } else { -20 })
    }

    #[inline(always)]
    fn send_all(self, work: &mut Work) -> Outcome {
        work.offloaded = 0;
        send_to_last(self, work)
    }
}

impl Carrier for Skb {
    #[inline(always)]
    fn can_clone(self) -> bool {
        true
    }

    #[inline(always)]
    fn count_hit(self, _: &mut Work) {
        count(Counter::CcnHitsTc);
    }

    #[inline(always)]
    fn cannot_grow(self) -> Outcome {
        count(Counter::DropNoBuffer);
        Outcome::Consumed
    }

    #[inline(always)]
    fn change_family(self, to_ipv6: bool) -> bool {
        self.change_protocol(if to_ipv6 { 0x86dd } else { 0x0800 })
    }

    #[inline(always)]
    fn send_all(self, work: &mut Work) -> Outcome {
        work.offloaded = self.has_checksum_offload(work.datagram.checksum_at()).into();
        for _ in 1..MAX_WAITERS {
            if work.recipients <= 1 {
                break;
            }
            if self.address_next(work) && !self.send_clone(work.path.interface) {
                count(Counter::DropNoBuffer);
            }
        }
        send_to_last(self, work)
    }
}

#[inline(always)]
fn send_to_last(packet: impl Carrier, work: &mut Work) -> Outcome {
    if work.recipients != 0 && packet.address_next(work) {
        Outcome::Forward
    } else {
        Outcome::Consumed
    }
}

#[inline(always)]
fn address_next(packet: impl Carrier, work: &mut Work) -> bool {
    if ccn_next_path(work) == 0 {
        return false;
    }
    let to_ipv6 = !work.path.remote.is_ipv4();
    let is_addressed = (to_ipv6 == work.datagram.headers.is_ipv6()
        || packet.change_family(to_ipv6))
        && ccn_take_path(work) != 0
        && work.write_headers(packet);
    if !is_addressed {
        count(Counter::DropNoBuffer);
    }
    is_addressed
}

subprogram! {
    /// Returns whether there is a path. An object never goes back where it came from.
    fn ccn_next_path(work: &mut Work) -> u32 {
        work.recipients = work.recipients.wrapping_sub(1);
        let face = work.to[opaque(work.recipients) as usize % MAX_WAITERS];
        if face == work.from {
            return 0;
        }
        let Some(path) = tables::path(face) else {
            count(Counter::DropCcnNoFace);
            return 0;
        };
        copy(&mut work.path, path);
        1
    }
}

subprogram! {
    fn ccn_take_path(work: &mut Work) -> u32 {
        work.datagram.address_to(&work.path);
        1
    }
}
