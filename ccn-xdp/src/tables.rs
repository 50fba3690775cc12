//! The maps that the slow path also works on, apart from the store and the PIT.

use aya_ebpf::bindings::BPF_F_NO_PREALLOC;
use aya_ebpf::btf_maps::lpm_trie::Key;
use aya_ebpf::btf_maps::{HashMap, LpmTrie, LruHashMap, PerCpuHashMap};
use aya_ebpf::macros::btf_map;
use mrtcp_common::ccnx::face::{
    FaceId, LocalAddress, MAX_LEARNED_FACES, MAX_LOCAL_ADDRESSES, Path,
};
use mrtcp_common::ccnx::name::{MAX_NAME, NameWords};
use mrtcp_common::ccnx::route::{HOP_SLOTS, MAX_ROUTES, Route};
use mrtcp_common::ccnx::{self, MAX_COUNTED_CONTENTS};
use mrtcp_ebpf_base::sync::Shared;
use mrtcp_ebpf_cache::SharedArray;

pub type Board = ccnx::Board<Shared<u64>>;

const ON_DEMAND: usize = BPF_F_NO_PREALLOC as usize;

#[btf_map(name = "mrtcp_ccn_board")]
static BOARD: SharedArray<Board> = SharedArray::new();

#[btf_map(name = "mrtcp_ccn_local")]
static LOCAL: HashMap<LocalAddress, u32, MAX_LOCAL_ADDRESSES, ON_DEMAND> = HashMap::new();

/// A name's segments state their lengths, so a prefix of its bytes is one of whole segments.
#[btf_map(name = "mrtcp_ccn_fib")]
static FIB: LpmTrie<[u8; MAX_NAME as usize], Route, MAX_ROUTES> = LpmTrie::new();

/// The next hops whose neighbours the controller has resolved.
#[btf_map(name = "mrtcp_ccn_hops")]
static HOPS: HashMap<u64, Path, HOP_SLOTS, ON_DEMAND> = HashMap::new();

/// The faces that Interests have come from.
#[btf_map(name = "mrtcp_ccn_faces")]
static FACES: LruHashMap<u64, Path, MAX_LEARNED_FACES> = LruHashMap::new();

#[btf_map(name = "mrtcp_ccn_hits")]
static HITS: PerCpuHashMap<u64, u64, MAX_COUNTED_CONTENTS, ON_DEMAND> = PerCpuHashMap::new();

/// A name, laid out so that it ends in a key of the FIB.
#[repr(C)]
pub struct Name {
    pub length: u32,
    pub bits: u32,
    pub words: NameWords,
}

#[inline(always)]
pub fn board() -> Option<&'static Board> {
    BOARD.get(0)
}

#[inline(always)]
pub fn is_local(address: &LocalAddress) -> bool {
    LOCAL.get_ptr(address).is_some()
}

/// The route of the longest prefix of a name.
#[inline(always)]
pub fn route(name: &Name) -> Option<&'static Route> {
    let key = (&raw const *name).cast::<u32>().wrapping_add(1);
    // SAFETY: a key is the number of bits, and then the bytes.
    FIB.get(unsafe { &*key.cast::<Key<[u8; MAX_NAME as usize]>>() })
}

/// The path to a next hop, or to a face that has asked.
#[inline(always)]
pub fn path(face: FaceId) -> Option<&'static Path> {
    // SAFETY: entries stay valid memory while a program runs, and any bytes make a valid `Path`.
    unsafe { if face.slot() != 0 { HOPS.get(face.0) } else { FACES.get(face.0) } }
}

/// Remembers the way back to a face, and says whether that worked.
#[inline(always)]
pub fn learn(face: FaceId, way_back: &Path) -> bool {
    path(face.face()).is_some_and(|known| known.is_up_to_date(way_back))
        || FACES.insert(face.0, way_back, 0).is_ok()
}

/// Starts counting the hits of a content, if there is room.
#[inline(always)]
pub fn admit_content(content: u64) {
    const IF_ABSENT: u64 = aya_ebpf::bindings::BPF_NOEXIST as u64;
    if HITS.get_ptr(content).is_none() {
        HITS.insert(content, 0, IF_ABSENT).ok();
    }
}

#[inline(always)]
pub fn count_hit(content: u64) {
    if let Some(hits) = HITS.get_ptr_mut(content) {
        // SAFETY: the value is this CPU's own.
        unsafe { *hits += 1 };
    }
}
