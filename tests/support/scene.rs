//! A client, a caching bridge and an origin, ready to be used.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;
use std::process::Command;
use std::thread;

use libbpf_rs::{MapCore, MapHandle};
use mrtcp_lab::{Content, Daemon, Network, NetworkBuilder};
use tempfile::TempDir;

use super::status::Status;
use super::{CTL, Item, await_no_writer, eventually};

/// Where the bridge does its work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Plain veths: everything happens in TC.
    Tc,
    /// GRO at the far ends: hits are served in XDP.
    Xdp,
    /// Also no offloads at the far ends: XDP forwards the other traffic too.
    WholeFrames,
}

impl Mode {
    /// As `status` calls it.
    pub fn name(self) -> &'static str {
        if self == Self::Tc { "tc" } else { "xdp" }
    }
}

/// A network with `mrtcp-ctl bridge` on the cache host, and `mrtcp-ctl serve` on port 80 of the
/// origin. A failing test prints the cache's status.
pub struct Scene {
    pub bridge: Option<Daemon>,
    pub origin: Option<Daemon>,
    pub net: Network,
    pub mode: Mode,
    pub folder: TempDir,
}

impl Scene {
    /// On plain links.
    pub fn start(mode: Mode) -> Self {
        Self::start_on(mode, Network::builder(), &[])
    }

    /// On any network, with more arguments for the bridge.
    pub fn start_on(mode: Mode, network: NetworkBuilder, arguments: &[&str]) -> Self {
        let mut scene = Self::idle(mode, network);
        scene.start_bridge(arguments);
        scene.start_origin();
        scene
    }

    /// Only the network, with the offloads that the mode needs.
    pub fn idle(mode: Mode, network: NetworkBuilder) -> Self {
        let net = if mode == Mode::Tc { network } else { network.peer_gro() }.build().unwrap();
        if mode == Mode::WholeFrames {
            for host in [&net.client, &net.origin] {
                host.ethtool("--features eth0 tx off txvlan off tx-vlan-stag-hw-insert off")
                    .unwrap();
            }
        }
        Self { bridge: None, origin: None, net, mode, folder: TempDir::new().unwrap() }
    }

    /// `mrtcp-ctl` on the cache host.
    pub fn ctl(&self, arguments: &[&str]) -> Command {
        let mut command = self.net.cache.command(CTL);
        command.args(arguments);
        command
    }

    /// Runs `mrtcp-ctl` on the cache host, and returns what it printed.
    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> String {
        self.net.cache.run(&mut self.ctl(arguments)).unwrap()
    }

    /// The command that starts the bridge. Its cache has 64 MiB, unless the arguments say otherwise.
    pub fn bridge_command(&self, arguments: &[&str]) -> Command {
        let mut command = self.ctl(&["bridge", "--upstream", "up0", "--downstream", "down0"]);
        if !arguments.contains(&"--cache-size") {
            command.args(["--cache-size", "64MiB"]);
        }
        if self.mode == Mode::WholeFrames {
            command.arg("--whole-frames");
        }
        command.args(arguments);
        command
    }

    /// Starts the bridge, and checks that it chose the scene's mode.
    #[track_caller]
    pub fn start_bridge(&mut self, arguments: &[&str]) -> &mut Daemon {
        let bridge = self.net.cache.start_ready(&mut self.bridge_command(arguments)).unwrap();
        let expected = format!("in {} mode", self.mode.name());
        assert!(bridge.stdout().contains(&expected), "{}", bridge.output());
        self.bridge.insert(bridge)
    }

    /// Sends the controller SIGTERM, which detaches the cache.
    #[track_caller]
    pub fn stop_bridge(&mut self) {
        let mut bridge = self.bridge.take().expect("a bridge is running");
        assert!(bridge.stop().unwrap().success(), "{}", bridge.output());
    }

    /// Sends the controller SIGKILL, which leaves the cache attached.
    pub fn kill_bridge(&mut self) {
        self.bridge.take().expect("a bridge is running").kill().unwrap();
    }

    /// Serves the scene's folder over IPv4 and IPv6.
    pub fn start_origin(&mut self) {
        let mut serve = self.net.origin.command(CTL);
        serve.arg("serve").arg(self.folder.path()).args(["--listen", "[::]:80", "--iface", "eth0"]);
        self.origin = Some(self.net.origin.start_ready(&mut serve).unwrap());
    }

    /// Where the origin keeps a file.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Gives the origin a file, whose bytes follow from its name.
    pub fn publish(&self, name: &str, size: u64) -> Item {
        let mut seed = DefaultHasher::new();
        name.hash(&mut seed);
        let content = Content::new(seed.finish(), size);
        self.write(name, |file| {
            file.set_len(0).unwrap();
            content.write_to(file).unwrap();
        });
        Item::new(name, content)
    }

    /// Creates or edits one of the origin's files.
    pub fn write(&self, name: &str, edit: impl FnOnce(&File)) {
        let path = self.path(name);
        edit(&File::options().write(true).create(true).truncate(false).open(&path).unwrap());
        await_no_writer(&path);
    }

    /// The bytes that have crossed the uplink toward the client, headers included.
    pub fn uplink_bytes(&self) -> u64 {
        self.net.uplink_bytes().unwrap()
    }

    #[track_caller]
    pub fn status(&self) -> Status {
        Status::parse(&self.run(&["status", "--json"]))
    }

    /// One of the running bridge's maps.
    pub fn map(&self, name: &str) -> MapHandle {
        map_of(self.bridge.as_ref().unwrap(), name)
    }

    /// One of the counters of `status --json`.
    #[track_caller]
    pub fn counter(&self, name: &str) -> u64 {
        self.status().counter(name)
    }

    /// Waits until every cell either holds content or is free.
    #[track_caller]
    pub fn assert_no_cell_leaked(&self) {
        eventually("every cell is accounted for", || {
            let status = self.status();
            status.number("occupancy_bytes") + status.number("free_bytes")
                == status.number("capacity_bytes")
        });
    }

    /// The same, and that a purge then frees them all.
    #[track_caller]
    pub fn assert_all_cells_come_back(&self) {
        self.assert_no_cell_leaked();
        eventually("every cell is free", || {
            self.run(&["cache", "purge"]);
            let status = self.status();
            status.number("free_bytes") == status.number("capacity_bytes")
        });
    }

    /// What `ss` says about the origin's established connections.
    pub fn origin_sockets(&self) -> String {
        let mut ss = self.net.origin.command("ss");
        self.net.origin.run(ss.args(["-Htni", "state", "established"])).unwrap()
    }

    /// Checks that there were hits, and that the scene's mode is what served them.
    #[track_caller]
    pub fn assert_served(&self) {
        let status = self.status();
        let (xdp, tc) = (status.counter("hits_xdp"), status.counter("hits_tc"));
        assert_eq!(status["mode"], self.mode.name());
        let as_expected = if self.mode == Mode::Tc { tc > 0 && xdp == 0 } else { xdp > tc };
        assert!(as_expected, "{xdp} hits in XDP and {tc} in TC, in {:?} mode", self.mode);
    }
}

impl Drop for Scene {
    fn drop(&mut self) {
        if thread::panicking()
            && let Ok(status) = self.net.cache.run(&mut self.ctl(&["status"]))
        {
            eprintln!("--- status\n{status}");
        }
    }
}

/// A map that a controller has open.
pub fn map_of(controller: &Daemon, name: &str) -> MapHandle {
    let map = |info: String| {
        let id = info.lines().find_map(|line| line.strip_prefix("map_id:"))?;
        MapHandle::from_map_id(id.trim().parse().ok()?).ok()
    };
    let descriptors = fs::read_dir(format!("/proc/{}/fdinfo", controller.pid())).unwrap();
    let infos = descriptors.filter_map(|entry| fs::read_to_string(entry.ok()?.path()).ok());
    infos.filter_map(map).find(|map| map.name() == name).unwrap()
}
