//! Taking free cells from the controller, and telling it what became of them.

use aya_ebpf::bindings::{BPF_RB_FORCE_WAKEUP, BPF_RB_NO_WAKEUP};
use aya_ebpf::btf_maps::RingBuf;
use aya_ebpf::macros::btf_map;
use mrtcp_common::store::{CellId, SeriesId, Supply};
use mrtcp_ebpf_base::sync::{Shared, fence};

use crate::{SharedArray, settings};

/// How often a CPU tries to take a cell while others are taking them too.
const TRIES: u32 = 32;

#[btf_map(name = "mrtcp_supply")]
static SUPPLY: SharedArray<Supply<Shared<u64>>> = SharedArray::new();

#[btf_map(name = "mrtcp_free_cell")]
static FREE_CELLS: SharedArray<Shared<u64>> = SharedArray::new();

#[btf_map(name = "mrtcp_events")]
static NEW_SERIES: RingBuf<SeriesId, { 1 << 20 }> = RingBuf::new();

/// The ring has a place for every cell, so the controller never overwrites one that is still free.
#[inline(always)]
pub fn take_cell() -> Option<CellId> {
    let (supply, places) = (SUPPLY.get(0)?, u64::from(settings()?.cells).max(1));
    for _ in 0..TRIES {
        let taken = supply.taken.get();
        if taken >= supply.given.get() {
            break;
        }
        fence();
        let id = FREE_CELLS.get((taken % places) as u32)?.get();
        if supply.taken.replace(taken, taken + 1) {
            return Some(CellId(id as u32));
        }
    }
    None
}

/// Takes a cell, and the series of its number.
#[inline(always)]
pub fn take_series() -> Option<SeriesId> {
    let cell = take_cell()?;
    SUPPLY.get(0)?.founded.add(1);
    Some(SeriesId(cell.0))
}

/// Tells the controller of a new or retired series. It is woken only when it has work to do.
#[inline(always)]
pub fn report(series: SeriesId, is_urgent: bool) {
    let (Some(supply), Some(settings)) = (SUPPLY.get(0), settings()) else { return };
    // A call is an interrupt, and costs more than storing an object. So it is not made for each one.
    let (taken, low) = (supply.taken.get(), u64::from(settings.low_water));
    let is_due = supply.given.get().saturating_sub(taken) < low
        && taken.wrapping_sub(supply.woke.get()) >= low / 64;
    if is_due {
        supply.woke.set(taken);
    }
    let flags = if is_due || is_urgent { BPF_RB_FORCE_WAKEUP } else { BPF_RB_NO_WAKEUP };
    if NEW_SERIES.output(series, flags.into()).is_err() {
        supply.unreported.add(1);
    }
}
