//! The short way of a hit in XDP: it must do just what the long way would.
//!
//! A frame from a socket has no room to grow on a veth. So most of these hand their frames to the
//! attached program themselves, in a whole page, as a network card would.

use std::mem::offset_of;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};
use std::thread;

use etherparse::PacketBuilder;
use libbpf_rs::libbpf_sys::{XDP_TX, bpf_prog_test_run_opts, bpf_test_run_opts};
use libbpf_rs::{MapCore, Program};
use memmap2::{MmapOptions, MmapRaw};
use mrtcp_common::store::{Series, Slab, State};
use mrtcp_lab::{Network, pin_thread};

use super::transparent::{crosses, frame, pair};
use super::*;
use crate::support::{Scene, map_of};

const CLIENT_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
const CLIENT_PORT: u16 = 4000;
/// How often a frame follows a hit. Only a few of the pairs can have a tick between them.
const TRIES: u64 = 20;

/// The XDP program on an interface.
struct Hook<'a> {
    host: &'a Host,
    interface: u32,
    program: OwnedFd,
}

impl<'a> Hook<'a> {
    fn on(host: &'a Host, interface: &str) -> Self {
        let links = host.ip(&format!("-json link show {interface}")).unwrap();
        let id = serde_json::from_str::<Value>(&links).unwrap()[0]["xdp"]["prog"]["id"].as_u64();
        let program = Program::fd_from_id(id.unwrap() as u32).unwrap();
        Self { host, interface: host.index(interface).unwrap(), program }
    }

    /// The answer to a frame. Without one, the frame must be as it came.
    fn run(&self, frame: &[u8]) -> Option<Vec<u8>> {
        let (mut out, context) = (vec![0; 4096], [0, frame.len() as u32, 0, self.interface, 0, 0]);
        let mut options = bpf_test_run_opts {
            sz: size_of::<bpf_test_run_opts>() as _,
            data_in: frame.as_ptr().cast(),
            data_size_in: frame.len() as u32,
            data_out: out.as_mut_ptr().cast(),
            data_size_out: out.len() as u32,
            ctx_in: context.as_ptr().cast(),
            ctx_size_in: size_of_val(&context) as u32,
            ..Default::default()
        };
        // SAFETY: each buffer has the size that is given for it.
        assert_eq!(unsafe { bpf_prog_test_run_opts(self.program.as_raw_fd(), &mut options) }, 0);
        out.truncate(options.data_size_out as usize);
        if options.retval == XDP_TX {
            return Some(out);
        }
        assert_eq!(out, frame, "a frame that got no answer was changed");
        None
    }

    /// The answer to a frame, which must be the same each time that it follows the hit.
    #[track_caller]
    fn behind(&self, hit: &[u8], frame: &[u8]) -> Option<Vec<u8>> {
        let mut answers: Vec<_> = self.host.enter(|| {
            pin_thread(0).unwrap();
            (0..TRIES).map(|_| self.run(hit).map(|_| self.run(frame)).expect("no hit")).collect()
        });
        answers.dedup();
        assert_eq!(answers.len(), 1, "{answers:?}");
        answers.remove(0)
    }
}

#[derive(Clone, Copy)]
struct End([u8; 6], SocketAddr);

/// A frame as the cache would make it.
fn datagram(from: End, to: End, payload: &[u8]) -> Vec<u8> {
    let (link, mut frame) = (PacketBuilder::ethernet2(from.0, to.0), Vec::new());
    let packet = match (from.1.ip(), to.1.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => link.ipv4(from.octets(), to.octets(), 64),
        (IpAddr::V6(from), IpAddr::V6(to)) => link.ipv6(from.octets(), to.octets(), 64),
        _ => unreachable!("the ends are of one family"),
    };
    packet.udp(from.1.port(), to.1.port()).write(&mut frame, payload).unwrap();
    frame
}

/// The client's end and the forwarder's, in each family.
fn ends(star: &Star) -> [[End; 2]; 2] {
    let mac = star.node.host.mac("eth0").unwrap();
    let end =
        |mac, address: &str, port| End(mac, (address.parse::<IpAddr>().unwrap(), port).into());
    [["10.0.0.2", "10.0.0.1"], ["fd00::2", "fd00::1"]]
        .map(|[client, node]| [end(CLIENT_MAC, client, CLIENT_PORT), end(mac, node, PORT)])
}

/// A forwarder that holds these objects, and has no route by which a miss could leave.
fn holding(arguments: &str, objects: &[(String, Vec<u8>)]) -> Star {
    // The mode is named, so that an old kernel can run this too.
    let star = Star::with(Mode::Xdp, &format!("--mode xdp --route ccnx:/t=10.0.1.2 {arguments}"));
    let (consumer, producer) = (star.consumer(), star.producer(0));
    for (uri, object) in objects {
        consumer.misses(&interest(uri), &producer, object);
    }
    star.node.run("ccn route remove ccnx:/t");
    star
}

#[test]
fn answers_of_every_length_are_exact_and_counted() {
    let sizes = [0, 1, 2, 3, 40, 333, 1024, 1200];
    let uri = |length| format!("ccnx:/t/{}/Chunk=1", "x".repeat(length));
    let sized = |(length, size)| (uri(length), object_with(&uri(length), size, |_| ()));
    let objects: Vec<_> = (1..=140).zip(sizes.into_iter().cycle()).map(sized).collect();
    let star = holding("", &objects);
    let hook = Hook::on(&star.node.host, "eth0");
    for ([client, node], lifetime) in ends(&star).into_iter().zip([Some(30_000), None]) {
        let ask = |uri| datagram(client, node, &interest_with(uri, |it| it.lifetime = lifetime));
        let before = star.node.counter("ccn_hits_express");
        for (index, (uri, object)) in objects.iter().enumerate() {
            let answer = hook.behind(&ask(&objects[(index + 3) % 140].0), &ask(uri));
            assert_eq!(answer, Some(datagram(node, client, object)), "{uri}");
        }
        assert!(star.node.counter("ccn_hits_express") - before > 140 * TRIES / 2);
    }
    let bytes: u64 = objects.iter().map(|(_, object)| object.len() as u64).sum();
    assert_eq!(star.node.counter("ccn_hits_xdp"), 4 * TRIES * 140);
    assert_eq!(star.node.counter("ccn_hit_bytes"), 4 * TRIES * bytes);
    let list = star.node.json("cache list");
    assert!(list.as_array().unwrap().iter().all(|item| item["hits"] == 4 * TRIES), "{list}");
}

#[test]
fn what_the_long_way_would_not_answer_is_left_as_it_came() {
    let soon = today() + 2500;
    let objects = [
        ("ccnx:/t/a", object("ccnx:/t/a")),
        ("ccnx:/t/brief", object_with("ccnx:/t/brief", 900, |it| it.expiry = Some(soon))),
        ("ccnx:/t/long", object_with("ccnx:/t/long", 1430, |_| ())),
    ];
    let mut star = holding("", &objects.map(|(uri, object)| (uri.into(), object)));
    // With the evictor stopped, what is stale stays in the store.
    star.node.daemon.signal(libc::SIGSTOP).unwrap();
    eventually("it is stale", || today() > soon);
    let (hook, usual) = (Hook::on(&star.node.host, "eth0"), interest("ccnx:/t/a"));
    for ([client, node], others) in
        ends(&star).into_iter().zip([["10.0.0.9", "224.0.0.1"], ["fd00::9", "ff02::1"]])
    {
        let [stranger, group] = others.map(|address| address.parse::<IpAddr>().unwrap());
        let ask = |interest: &[u8]| datagram(client, node, interest);
        let hit = ask(&usual);
        let damaged = |at: usize| {
            let mut frame = hit.clone();
            frame[at] ^= 2;
            frame
        };
        let frames = [
            ask(&interest("ccnx:/t/b")),
            ask(&interest("ccnx:/t/brief")),
            ask(&interest_with("ccnx:/t/a", |it| it.hop_limit = 0)),
            ask(&interest_with("ccnx:/t/a", |it| it.lifetime = Some(0))),
            ask(&interest_with("ccnx:/t/a", |it| it.org.publisher_only = true)),
            ask(&returned(&usual, ReturnCode::NO_ROUTE)),
            datagram(client, End(CLIENT_MAC, node.1), &usual),
            datagram(client, End(node.0, (stranger, PORT).into()), &usual),
            datagram(client, End(node.0, (node.1.ip(), PORT + 1).into()), &usual),
            datagram(End(client.0, (group, CLIENT_PORT).into()), node, &usual),
            // The hop limit, which only the checksum covers.
            damaged(hit.len() - usual.len() + 4),
            hit[..hit.len() - 1].to_vec(),
            [&hit[..12], &[0x81, 0, 0, 5], &hit[12..]].concat(),
        ];
        for (index, frame) in frames.iter().enumerate() {
            assert_eq!(hook.behind(&hit, frame), None, "frame {index} for {}", node.1);
        }
        let fits = hook.behind(&hit, &ask(&interest("ccnx:/t/long"))).is_some();
        assert_eq!(fits, node.1.is_ipv4(), "IPv6 leaves it no room");
    }
    assert!(star.node.counter("ccn_hits_express") > 0);
}

#[test]
fn a_name_with_the_same_hash_gets_no_answer() {
    let star = holding("--name-hash-bits 0", &[("ccnx:/t/aa".into(), object("ccnx:/t/aa"))]);
    let (hook, [[client, node], _]) = (Hook::on(&star.node.host, "eth0"), ends(&star));
    let ask = |uri| datagram(client, node, &interest(uri));
    for uri in ["ccnx:/t/ab", "ccnx:/u/aa", "ccnx:/t/a", "ccnx:/t/aa/a", "ccnx:/t"] {
        assert_eq!(hook.behind(&ask("ccnx:/t/aa"), &ask(uri)), None, "{uri}");
    }
    assert!(star.node.counter("ccn_hits_express") > 0);
}

#[test]
fn a_bridge_keeps_servers_and_vlans_apart() {
    let scene = Scene::start_on(Mode::WholeFrames, Network::builder(), &["--mode", "xdp"]);
    let (from, to) = (Network::CLIENT_V4.into(), Network::ORIGIN_V4.into());
    let ((consumer, producer), usual) = (pair(&scene, from, to), interest("ccnx:/t/a"));
    crosses(&consumer, &producer, &usual);
    crosses(&producer, &consumer, &object("ccnx:/t/a"));
    let client = End(CLIENT_MAC, (from, CLIENT_PORT).into());
    let server = End([2, 0, 0, 0, 0, 2], (to, PORT).into());
    let (hook, hit) = (Hook::on(&scene.net.cache, "down0"), datagram(client, server, &usual));
    assert_eq!(hook.behind(&hit, &hit), Some(datagram(server, client, &object("ccnx:/t/a"))));
    assert!(scene.counter("ccn_hits_express") > 0);
    assert_eq!(hook.behind(&hit, &frame(&[], true, &usual)), None);
    assert_eq!(hook.behind(&hit, &[&hit[..12], &[0x81, 0, 0, 5], &hit[12..]].concat()), None);

    let upstream = Hook::on(&scene.net.cache, "up0");
    scene.net.cache.enter(|| {
        pin_thread(0).unwrap();
        (0..TRIES).for_each(|_| assert_eq!(hook.run(&hit).map(|_| upstream.run(&hit)), Some(None)));
    });
}

fn share(star: &Star, name: &str) -> MmapRaw {
    let map = map_of(&star.node.daemon, name);
    let length = (map.value_size() * map.max_entries()) as usize;
    MmapOptions::new().len(length).map_raw(map.as_fd().as_raw_fd()).unwrap()
}

/// The test plays a writer that keeps to the rules, since packets come too slowly to meet a reader.
#[test]
fn answers_are_exact_while_their_cell_is_written_over() {
    let star = holding("", &[("ccnx:/t/a".into(), object("ccnx:/t/a"))]);
    let (hook, [[client, node], _]) = (Hook::on(&star.node.host, "eth0"), ends(&star));
    let ask = datagram(client, node, &interest("ccnx:/t/a"));
    let wanted = datagram(node, client, &object("ccnx:/t/a"));
    let (table, cells) = (share(&star, "mrtcp_series"), share(&star, "mrtcp_cells"));
    // SAFETY: the first series and its cell lie within the maps, and are used through atomics.
    let (series, byte) = unsafe {
        let in_payload = cells.as_mut_ptr().add(offset_of!(Slab, bytes) + 1000);
        (&*table.as_ptr().cast::<Series<AtomicU32, AtomicU64>>(), AtomicU8::from_ptr(in_payload))
    };
    assert_eq!(series.full.load(Acquire), 1, "a new store starts with its first cell");
    thread::scope(|scope| {
        let reader = scope.spawn(|| {
            star.node.host.enter(|| {
                pin_thread(0).unwrap();
                let answers = std::iter::repeat_with(|| hook.run(&ask)).take(1_000_000).flatten();
                answers.take(50_000).for_each(|answer| assert!(answer == wanted, "a wrong byte"));
            })
        });
        scope.spawn(move || {
            pin_thread(1).unwrap();
            let (good, mut random) = (byte.load(Acquire), fastrand::Rng::with_seed(1));
            let mut dwell = || (0..random.u32(..64)).for_each(|_| std::hint::spin_loop());
            while !reader.is_finished() {
                series.full.store(0, Release);
                series.state.store(State(series.state.load(Acquire)).next(State::LIVE).0, Release);
                byte.store(!good, Release);
                dwell();
                byte.store(good, Release);
                series.full.store(1, Release);
                dwell();
            }
            reader.join().unwrap();
        });
    });
    assert!(star.node.counter("ccn_hits_express") > 1000);
}

/// These answers are as long as their Interests, and so have room on a veth.
#[test]
fn a_burst_from_a_socket_is_answered() {
    let uri = format!("ccnx:/t/{}", "x".repeat(70));
    let (interest, object) = (interest(&uri), object_with(&uri, 2, |_| ()));
    let star = holding("", &[(uri, object.clone())]);
    star.client.ethtool("--features eth0 rx off").unwrap();
    for consumer in [star.consumer(), App::new(&star.client, 0, "fd00::1")] {
        let before = star.node.counter("ccn_hits_express");
        (0..TRIES).for_each(|_| consumer.send(&interest));
        (0..TRIES).for_each(|_| consumer.expect(&object));
        assert!(star.node.counter("ccn_hits_express") > before);
    }
}
