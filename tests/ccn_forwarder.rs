//! `ccn forward` and the transparent cache, against mock applications and the real tools.

mod agreement;
mod catalogue;
mod ccninfo;
mod configured;
mod control;
mod express;
mod fast_path;
mod hits;
mod limits;
mod networks;
mod off_path;
mod parsers;
mod placement;
mod predictions;
mod producer;
mod slow_path;
mod strategies;
mod transparent;

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::process::Command;
use std::time::{Duration, SystemTime};

use mrtcp_ccnx::wire::{self, Dialect, Interest, Name, Object, PacketView, ReturnCode};
use mrtcp_lab::{Content, Daemon, Host, Impairment, Link, LinkOptions};
use serde_json::Value;

use crate::support::{CTL, Mode, Status, eventually};

const PORT: u16 = 9695;
const DIALECT: Dialect = Dialect::Cefore0_12;
/// How long to wait for a packet that must not come.
const QUIET: Duration = Duration::from_millis(150);

/// A host with a forwarder. A failing test prints its counters.
struct Node {
    host: Host,
    daemon: Daemon,
}

impl Node {
    /// Spaces separate arguments. The cache has 8 MiB, unless they say otherwise.
    fn start(host: &Host, arguments: &str) -> Self {
        let size = if arguments.contains("--cache-size") { "" } else { "--cache-size 8MiB" };
        let mut command = ctl(host, &format!("ccn forward {size} {arguments}"));
        Self { host: host.clone(), daemon: host.start_ready(&mut command).unwrap() }
    }

    #[track_caller]
    fn run(&self, arguments: &str) -> String {
        self.host.run(&mut ctl(&self.host, arguments)).unwrap()
    }

    fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json"))).unwrap()
    }

    fn status(&self) -> Status {
        Status::parse(&self.run("status --json"))
    }

    fn counter(&self, name: &str) -> u64 {
        self.status().counter(name)
    }

    fn kernel_hits(&self) -> u64 {
        let status = self.status();
        status.counter("ccn_hits_xdp") + status.counter("ccn_hits_tc")
    }

    #[track_caller]
    fn await_counter(&self, name: &str, value: u64) {
        eventually(&format!("{name} is {value}"), || self.counter(name) >= value);
        assert_eq!(self.counter(name), value, "{name}");
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let status = self.host.run(&mut ctl(&self.host, "status"));
            eprintln!("{}:\n{}", self.host.name(), status.unwrap_or_default());
        }
    }
}

fn ctl(host: &Host, arguments: &str) -> Command {
    let mut command = host.command(CTL);
    command.args(arguments.split_whitespace());
    command
}

/// Joins two hosts by network `n`. Each gets `ethN`, with `10.0.N.1` and `fd00:N::1` on the first
/// and `.2` and `::2` on the second.
fn join(n: u8, hosts: [&Host; 2], mode: Mode, impairment: Option<Impairment>) -> Link {
    let (name, options) = (format!("eth{n}"), LinkOptions { impairment, ..LinkOptions::default() });
    let link = Link::new((hosts[0], &name), (hosts[1], &name), options).unwrap();
    for (end, host) in (1..).zip(hosts) {
        host.add_address(&name, &format!("10.0.{n}.{end}/24")).unwrap();
        host.add_address(&name, &format!("fd00:{n}::{end}/64")).unwrap();
        if mode != Mode::Tc {
            link.accept_xdp_from(host).unwrap();
        }
    }
    link
}

/// A forwarder between a client on network 0 and two servers on networks 1 and 2.
struct Star {
    node: Node,
    client: Host,
    servers: [Host; 2],
    _links: [Link; 3],
}

impl Star {
    const INTERFACES: &str = "--iface eth0 eth1 eth2";

    /// With a route for `ccnx:/t` to the first server.
    fn start(mode: Mode) -> Self {
        Self::with(mode, "--route ccnx:/t=10.0.1.2")
    }

    fn with(mode: Mode, arguments: &str) -> Self {
        let [hub, client, a, b] =
            ["forwarder", "client", "a", "b"].map(|name| Host::new(name).unwrap());
        let links =
            [(0, &client), (1, &a), (2, &b)].map(|(n, far)| join(n, [&hub, far], mode, None));
        let node = Node::start(&hub, &format!("{} {arguments}", Self::INTERFACES));
        assert!(
            node.daemon.stdout().contains(&format!("in {} mode", mode.name())),
            "{}",
            node.daemon.output()
        );
        Self { node, client, servers: [a, b], _links: links }
    }

    fn consumer(&self) -> App {
        App::new(&self.client, 0, "10.0.0.1")
    }

    fn producer(&self, server: usize) -> App {
        App::new(&self.servers[server], PORT, &format!("10.0.{}.1", server + 1))
    }
}

/// A UDP socket that talks to one address.
struct App(UdpSocket);

impl App {
    fn new(host: &Host, port: u16, other: &str) -> Self {
        Self::toward(host, port, (other.parse::<IpAddr>().unwrap(), PORT).into())
    }

    fn toward(host: &Host, port: u16, other: SocketAddr) -> Self {
        let any: IpAddr = if other.is_ipv4() { [0_u8; 4].into() } else { [0_u8; 16].into() };
        let socket = host.udp((any, port)).unwrap();
        socket.connect(other).unwrap();
        Self(socket)
    }

    fn send(&self, packet: &[u8]) {
        self.0.send(packet).unwrap();
    }

    fn receive_within(&self, timeout: Duration) -> Option<Vec<u8>> {
        let mut buffer = vec![0; wire::MAX_PACKET];
        self.0.set_read_timeout(Some(timeout)).unwrap();
        self.0.recv(&mut buffer).ok().map(|length| buffer[..length].to_vec())
    }

    #[track_caller]
    fn receive(&self) -> Vec<u8> {
        self.receive_within(Duration::from_secs(10)).expect("no packet came")
    }

    #[track_caller]
    fn expect(&self, packet: &[u8]) {
        assert_eq!(self.receive(), packet);
    }

    #[track_caller]
    fn expect_nothing(&self) {
        assert_eq!(self.receive_within(QUIET), None);
    }

    /// Expects an Interest after one hop.
    #[track_caller]
    fn expect_forwarded(&self, interest: &[u8]) {
        let mut expected = interest.to_vec();
        wire::set_hop_limit(&mut expected, PacketView::new(interest).unwrap().hop_limit() - 1);
        self.expect(&expected);
    }

    #[track_caller]
    fn expect_return(&self, interest: &[u8], code: ReturnCode) {
        self.expect(&returned(interest, code));
    }

    /// The Interest must reach `producer`, and its answer come back.
    #[track_caller]
    fn misses(&self, interest: &[u8], producer: &Self, object: &[u8]) {
        self.send(interest);
        producer.expect_forwarded(interest);
        producer.send(object);
        self.expect(object);
    }

    /// The Interest must be answered, though no producer does it.
    #[track_caller]
    fn hits(&self, interest: &[u8], object: &[u8]) {
        self.send(interest);
        self.expect(object);
    }
}

fn name(uri: &str) -> Name {
    uri.parse().unwrap()
}

/// It lives long enough for a busy machine.
fn interest_with(uri: &str, change: impl FnOnce(&mut Interest)) -> Vec<u8> {
    let mut interest = Interest { lifetime: Some(30_000), ..Interest::new(name(uri)) };
    change(&mut interest);
    interest.emit().unwrap()
}

fn interest(uri: &str) -> Vec<u8> {
    interest_with(uri, |_| ())
}

/// Its payload depends on its name.
fn object_with(uri: &str, size: u64, change: impl FnOnce(&mut Object)) -> Vec<u8> {
    let seed = uri.bytes().fold(0_u64, |seed, byte| seed.wrapping_mul(257) ^ u64::from(byte));
    let mut object = Object::new(name(uri), Content::new(seed, size).to_vec());
    change(&mut object);
    object.emit(DIALECT).unwrap()
}

fn object(uri: &str) -> Vec<u8> {
    object_with(uri, 1024, |_| ())
}

fn returned(interest: &[u8], code: ReturnCode) -> Vec<u8> {
    let mut packet = interest.to_vec();
    wire::make_return(&mut packet, code);
    packet
}

fn today() -> u64 {
    wire::unix_millis(SystemTime::now())
}

/// The least that is a CCNinfo Request: a discovery message with the name `ccnx:/t`.
fn ccninfo_request() -> Vec<u8> {
    b"\x01\x03\0\x15\x20\0\0\x08\0\x05\0\x09\0\0\0\x05\0\x01\0\x01t".into()
}
