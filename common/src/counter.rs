//! Everything that the dataplane counts. The names are those of `status --json`.

macro_rules! counters {
    ($(#[doc = $help:literal] $variant:ident = $name:literal,)*) => {
        /// One counter. Those named `Pass…` and `Drop…` are the reasons to pass or drop a packet.
        #[repr(u32)]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Counter {
            $(#[doc = $help] $variant,)*
        }

        impl Counter {
            /// Every counter, in the order of their numbers.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The counter's stable name.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// What it counts, in a sentence.
            pub const fn help(self) -> &'static str {
                match self {
                    $(Self::$variant => $help.trim_ascii(),)*
                }
            }
        }
    };
}

/// The size of the counter map. A counter's number is its place in the list below, and a restart
/// adopts the old map, so new counters go at the end.
pub const COUNTER_SLOTS: usize = 256;

counters! {
    /// Segments sent from the cache by XDP.
    HitsXdp = "hits_xdp",
    /// Segments sent from the cache by TC.
    HitsTc = "hits_tc",
    /// Bytes sent from the cache for the first time.
    HitBytes = "hit_bytes",
    /// Bytes sent from the cache again, to repair loss.
    RepairBytes = "repair_bytes",
    /// Bytes from the origin that the cache had already sent.
    DuplicateBytes = "duplicate_bytes",
    /// Labelled segments from the origin that the cache did not hold.
    Misses = "misses",
    /// The bytes of those segments.
    MissBytes = "miss_bytes",
    /// ACKs forwarded with MRTCP_ACK.
    Reports = "reports",
    /// Retransmission timeouts of flows served from the cache.
    Timeouts = "timeouts",
    /// Flows admitted to the flow table.
    FlowsAdmitted = "flows_admitted",
    /// Live flows replaced by another in a full flow table.
    FlowsReplaced = "flows_replaced",
    /// Frames that are not TCP over IP.
    PassOtherProtocol = "pass_other_protocol",
    /// IP fragments and packets with IP options.
    PassUnusualIp = "pass_unusual_ip",
    /// Frames shorter than their headers claim.
    PassTruncated = "pass_truncated",
    /// Segments with a malformed TCP option.
    PassMalformedOption = "pass_malformed_option",
    /// Segments of a labelled flow with a wrong checksum.
    PassBadChecksum = "pass_bad_checksum",
    /// TCP segments of no labelled flow.
    PassNoFlow = "pass_no_flow",
    /// Labels that came from the downstream side.
    PassDownstreamLabel = "pass_downstream_label",
    /// Segments that do not fit the connection that the flow table knows.
    PassOutOfWindow = "pass_out_of_window",
    /// Labels of flows that a full flow table did not admit.
    PassFlowTableFull = "pass_flow_table_full",
    /// Segments whose flow another CPU held for too long.
    PassFlowBusy = "pass_flow_busy",
    /// Data not stored because no cell was free.
    PassStoreFull = "pass_store_full",
    /// Data not stored because its series was busy or its index bucket full.
    PassStoreBusy = "pass_store_busy",
    /// ACKs that the cache answered, and that the origin does not need.
    DropAckAbsorbed = "drop_ack_absorbed",
    /// ACKs whose flow another CPU held for too long.
    DropFlowBusy = "drop_flow_busy",
    /// Replies abandoned because their bytes were evicted meanwhile.
    DropEvicted = "drop_evicted",
    /// Replies or rewritten ACKs for which the kernel had no buffer or no room in a queue.
    DropNoBuffer = "drop_no_buffer",
    /// Items dropped because other bytes came under their label.
    Conflicts = "conflicts",
    /// Labels of origins that are not to be cached.
    PassOriginDenied = "pass_origin_denied",
    /// TCP_STATE requests beyond their destination's rate limit.
    PassRateLimited = "pass_rate_limited",
    /// Leases and fill requests from the origin that ended at this cache.
    DropSignalAbsorbed = "drop_signal_absorbed",
    /// Interests answered from the store by XDP.
    CcnHitsXdp = "ccn_hits_xdp",
    /// Interests answered from the store by TC.
    CcnHitsTc = "ccn_hits_tc",
    /// Interests answered from the store by the slow path.
    CcnHitsSlow = "ccn_hits_slow",
    /// The bytes of the objects that answered them.
    CcnHitBytes = "ccn_hit_bytes",
    /// Interests that were sent on.
    CcnMisses = "ccn_misses",
    /// Interests held back behind one that was pending.
    CcnAggregated = "ccn_aggregated",
    /// Objects that satisfied pending Interests.
    CcnSatisfied = "ccn_satisfied",
    /// Objects put into the store.
    CcnStored = "ccn_stored",
    /// CCNx packets that the slow path received.
    CcnSlowPackets = "ccn_slow_packets",
    /// Interests sent to another next hop after an Interest Return.
    CcnRerouted = "ccn_rerouted",
    /// Interest Returns that were sent.
    CcnReturns = "ccn_returns",
    /// CCNinfo packets that the slow path received.
    CcnInfoPackets = "ccn_info_packets",
    /// CCNinfo packets beyond the kernel's or the slow path's rate limits.
    CcnInfoLimited = "ccn_info_limited",
    /// Datagrams on the CCNx port that are not a plain Interest or object.
    PassCcnUnusual = "pass_ccn_unusual",
    /// Objects, or Interests for stored ones, too long for one frame or cell.
    PassCcnTooLong = "pass_ccn_too_long",
    /// Interests without a next hop that the kernel can send to.
    PassCcnNoPath = "pass_ccn_no_path",
    /// Interests for which the kernel's PIT had no room.
    PassCcnPitFull = "pass_ccn_pit_full",
    /// Packets whose PIT entry was locked for too long, or held another name with the same hash.
    PassCcnBusy = "pass_ccn_busy",
    /// Packets that may concern an Interest that is pending in the slow path.
    PassCcnWatched = "pass_ccn_watched",
    /// Objects that the kernel had not asked their sender for.
    PassCcnNotPending = "pass_ccn_not_pending",
    /// Malformed CCNx packets.
    DropCcnMalformed = "drop_ccn_malformed",
    /// Objects and Interest Returns that answered no Interest sent to their face.
    DropCcnUnsolicited = "drop_ccn_unsolicited",
    /// Interests without a route, or whose next hops could not be sent to.
    DropCcnNoRoute = "drop_ccn_no_route",
    /// Interests whose hop limit ran out.
    DropCcnHopLimit = "drop_ccn_hop_limit",
    /// Interests for which neither PIT had room.
    DropCcnPitFull = "drop_ccn_pit_full",
    /// Interests with an unknown hash function, and registrations that are not allowed.
    DropCcnRefused = "drop_ccn_refused",
    /// Packets for a face that was gone or could take no more.
    DropCcnNoFace = "drop_ccn_no_face",
    /// CCNinfo Requests answered from the store or for a publisher.
    CcnInfoAnswers = "ccn_info_answers",
    /// CCNinfo Replies that this node sent with an error code.
    CcnInfoErrors = "ccn_info_errors",
    /// CCNinfo Requests and Replies that were sent on.
    CcnInfoForwarded = "ccn_info_forwarded",
    /// CCNinfo packets from a neighbour that is not allowed.
    DropCcnInfoNeighbour = "drop_ccn_info_neighbour",
    /// CCNinfo Requests that reached the publisher's router with routers left to skip.
    DropCcnInfoSkipped = "drop_ccn_info_skipped",
    /// CCNinfo Replies that came late, twice, or from a face that was not asked.
    DropCcnInfoUnsolicited = "drop_ccn_info_unsolicited",
    /// Labelled responses that began.
    Responses = "responses",
    /// Bytes from the origin that were passed on, on labelled connections.
    RelayedBytes = "relayed_bytes",
    /// The bytes of the objects that were passed on for pending Interests.
    CcnRelayedBytes = "ccn_relayed_bytes",
    /// Segments and objects not stored because the placement rule leaves them to another cache.
    PassPlacement = "pass_placement",
    /// Interests handed to the slow path because a neighbour may hold their object.
    PassCcnHint = "pass_ccn_hint",
    /// Interests sent to a neighbour in place of a next hop.
    CcnDetours = "ccn_detours",
    /// Those that the neighbour answered with the object.
    CcnDetourHits = "ccn_detour_hits",
    /// Those that it returned, or did not answer in time.
    CcnDetoursFailed = "ccn_detours_failed",
    /// Pages of neighbours' summaries that were received.
    CcnHintPages = "ccn_hint_pages",
    /// The CCNx hits in XDP that took the short way, behind another for the same address.
    CcnHitsExpress = "ccn_hits_express",
}

const _: () = assert!(Counter::ALL.len() <= COUNTER_SLOTS);
