//! The kernel's parser against the host's, on valid packets and on seeded mutations of them.

use mrtcp_ccnx::wire::keys::Secret;
use mrtcp_ccnx::wire::signing::Signer;
use mrtcp_ccnx::wire::tlv::{PAD, Tlv};
use mrtcp_ccnx::wire::{Hash, framing};
use mrtcp_common::ccnx::bare::BareInterest;

use super::agreement::assert_parsers_agree;
use super::*;

/// Packets that the kernel must take.
fn plain_packets() -> Vec<Vec<u8>> {
    let pad = || vec![Tlv { kind: PAD, value: vec![0; 3] }];
    let unsigned = [
        interest("ccnx:/t/a/Chunk=300"),
        interest(&format!("ccnx:/t{}", "/s".repeat(30))),
        interest_with("ccnx:/t/b", |it| (it.other_headers, it.other_fields) = (pad(), pad())),
        interest_with("ccnx:/t/c", |it| (it.lifetime, it.payload) = (None, Some(vec![1; 9]))),
        object_with("ccnx:/t/d", 0, |object| object.payload = None),
        object_with("ccnx:/t/e/Chunk=0", 20, |it| {
            (it.expiry, it.cache_time, it.end_chunk, it.payload_type) =
                (Some(9), Some(7), Some(0), Some(0));
        }),
    ];
    let signers =
        [Signer::Crc32c, Signer::Hmac(Secret::parse(b"a secret of some length").unwrap())];
    let signed = signers
        .iter()
        .flat_map(|signer| unsigned.iter().map(|it| signer.sign(it.clone()).unwrap()));
    signed.chain(unsigned.clone()).collect()
}

/// Legal packets that it must leave.
fn unusual_packets() -> Vec<Vec<u8>> {
    vec![
        interest_with("ccnx:/t/a", |it| it.hash_restriction = Some(Hash::sha256(b""))),
        interest_with("ccnx:/t/a", |it| it.key_id_restriction = Some(Hash::sha256(b""))),
        interest_with("ccnx:/t/a", |it| it.org.symbolic = true),
        interest(&format!("ccnx:/t/{}", "x".repeat(248))),
        object_with("ccnx:/t/a", 5, |it| it.name = None),
        returned(&interest("ccnx:/t/a"), ReturnCode::NO_ROUTE),
    ]
}

fn mutations(count: usize) -> impl Iterator<Item = Vec<u8>> {
    let (seeds, mut random) =
        ([plain_packets(), unusual_packets()].concat(), fastrand::Rng::with_seed(8609));
    (0..count).map(move |_| {
        let mut packet = seeds[random.usize(..seeds.len())].clone();
        for _ in 0..random.u8(1..4) {
            let at = random.usize(..packet.len());
            match random.u8(..6) {
                0 => packet[at] = random.u8(..),
                1 => packet[at] = random.u8(..16),
                2 => packet[at] = packet[at].wrapping_add(if random.bool() { 1 } else { 255 }),
                3 => packet.truncate(at.max(8)),
                4 => packet.insert(at, 0),
                _ => packet.extend_from_within(at..),
            }
        }
        if random.bool() {
            let length = packet.len() as u16;
            packet[2..4].copy_from_slice(&length.to_be_bytes());
        }
        packet.truncate(1400);
        packet
    })
}

#[test]
fn the_parsers_agree_on_the_host() {
    assert!(plain_packets().iter().all(|packet| assert_parsers_agree(packet).is_some()));
    assert!(unusual_packets().iter().all(|packet| assert_parsers_agree(packet).is_none()));
    let plain = mutations(200_000).filter_map(|packet| assert_parsers_agree(&packet)).count();
    assert!((10_000..190_000).contains(&plain), "{plain} mutations were plain");
}

/// The short way does not look into a name, but takes only one that is stored.
#[test]
fn a_bare_interest_with_a_good_name_is_plain_and_may_be_answered() {
    let lasting = |value| {
        interest_with("ccnx:/t/a", |it| {
            (it.lifetime, it.other_headers) = (None, vec![Tlv { kind: 1, value }])
        })
    };
    let lifetimes = (0..=9).flat_map(|width| [0, 1].map(|byte| lasting(vec![byte; width])));
    let mut taken = 0;
    for packet in lifetimes.chain(mutations(200_000)) {
        let byte = |at| *packet.get(at as usize).unwrap_or(&0xa5);
        let word = |at: u32| u32::from_be_bytes([0, 1, 2, 3].map(|more| byte(at + more)));
        let Some(bare) = BareInterest::recognise(word, packet.len() as u32) else { continue };
        let (head, name) = packet.split_at(bare.name_at as usize);
        assert_eq!(name.len() as u32, bare.name_length);
        let segment = [[0, 1], (name.len() as u16 - 4).to_be_bytes()].concat();
        let plain = assert_parsers_agree(&[head, &segment, &name[4..]].concat()).unwrap();
        assert!(plain.kind == 0 && plain.hop_limit != 0 && plain.lifetime != 0);
        assert_eq!((plain.name_at, plain.name_length), (bare.name_at, bare.name_length));
        taken += 1;
    }
    assert!(taken > 1000, "only {taken} were bare");
}

/// The counters tell what the loaded program made of each packet: it left none of those that its
/// host build takes, and all of the others, of which the slow path dropped just the malformed.
#[test]
fn the_parsers_agree_in_the_kernel() {
    let star = Star::with(Mode::Xdp, "");
    let consumer = star.consumer();
    let is_ccninfo = |packet: &Vec<u8>| matches!(packet[..2], [1, 3 | 4]);
    let packets = plain_packets().into_iter().chain(unusual_packets()).chain(mutations(2000));
    let (plain, others): (Vec<_>, Vec<_>) =
        packets.filter(|packet| !is_ccninfo(packet)).partition(|packet| {
            assert_parsers_agree(packet)
                .is_some_and(|it| it.kind == 1 || (it.hop_limit != 0 && it.lifetime != 0))
        });
    let (mut received, mut malformed) = (0, 0);
    for (packets, unusual) in [(&plain, 0), (&others, others.len())] {
        for batch in packets.chunks(64) {
            for datagram in batch {
                consumer.send(datagram);
                for packet in framing::packets(datagram) {
                    received += 1;
                    malformed += u64::from(packet.and_then(PacketView::new).is_err());
                }
            }
            star.node.await_counter("ccn_slow_packets", received);
        }
        assert_eq!(star.node.counter("pass_ccn_unusual"), unusual as u64);
        star.node.await_counter("drop_ccn_malformed", malformed);
    }
    assert!(plain.len() > 100 && malformed > 100);
}

#[test]
fn a_field_that_claims_more_than_its_parent_has_is_dropped_and_counted() {
    let star = Star::start(Mode::Tc);
    let (consumer, producer) = (star.consumer(), star.producer(0));
    // The low bytes of the lengths of the packet, its headers, lifetime, message, name and segments.
    for at in [3, 7, 11, 17, 21, 25, 30] {
        let mut packet = interest("ccnx:/t/a");
        packet[at] += 100;
        consumer.send(&packet);
    }
    star.node.await_counter("drop_ccn_malformed", 7);
    consumer.misses(&interest("ccnx:/t/a"), &producer, &object("ccnx:/t/a"));
}
