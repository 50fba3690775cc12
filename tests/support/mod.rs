//! What the MRTCP tests share: a network with a cache and an origin running, and its clients.
//!
//! ```ignore
//! let scene = Scene::start(mode);
//! let file = scene.publish("file", 5 * MB);
//! scene.fetch(&file).assert_cold();
//! scene.fetch(&file).assert_warm();
//! scene.assert_served();
//! ```

mod download;
mod http;
mod line;
mod load;
mod puppets;
mod scene;
mod segment;
mod status;

use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

pub use download::{Item, Transfer};
pub use http::Connection;
pub use line::{Hop, Line};
pub use load::under_load;
pub use puppets::{Flow, Puppets};
pub use scene::{Mode, Scene, map_of};
pub use segment::{Announcement, Recording, Segment};
pub use status::Status;

pub const CTL: &str = env!("CARGO_BIN_EXE_mrtcp-ctl");
pub const MB: u64 = 1_000_000;
/// The deadline of every transfer and every wait.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Makes the tests `NAME::tc` and `NAME::xdp` of each `fn NAME(mode: Mode)`, or one for each mode
/// that is listed.
macro_rules! in_modes {
    ([$($test:ident: $mode:ident),*] $name:ident) => {
        mod $name {
            $(#[test]
            fn $test() {
                super::$name($crate::support::Mode::$mode);
            })*
        }
    };
    (all: $($name:ident),* $(,)?) => {
        $($crate::support::in_modes!([tc: Tc, xdp: Xdp, whole_frames: WholeFrames] $name);)*
    };
    ($($name:ident),* $(,)?) => {
        $($crate::support::in_modes!([tc: Tc, xdp: Xdp] $name);)*
    };
}
pub(crate) use in_modes;

/// A server's program: installed, or unpacked by `cargo xtask`.
pub fn find_server(name: &str) -> PathBuf {
    let tools = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("tools/usr");
    let others = ["/usr/sbin".into(), tools.join("sbin"), tools.join("bin")];
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut programs = std::env::split_paths(&path).chain(others).map(|folder| folder.join(name));
    let found = programs.find(|program| program.is_file());
    found.unwrap_or_else(|| panic!("{name} is missing; `cargo xtask test` unpacks it"))
}

/// The standard output of a command that must succeed.
#[track_caller]
pub fn printed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// A process that another test is starting holds a copy of every descriptor until its exec, and the
/// origin does not label a file that is open for writing.
pub fn await_no_writer(path: &Path) {
    let file = std::fs::File::open(path).unwrap();
    // SAFETY: the descriptor is open, and this command takes an integer.
    let lease = |kind: i32| unsafe { libc::fcntl(file.as_raw_fd(), libc::F_SETLEASE, kind) } == 0;
    eventually("the file has no writer", || lease(libc::F_RDLCK) && lease(libc::F_UNLCK));
}

/// Waits for something to come true, and fails if it never does.
#[track_caller]
pub fn eventually(what: &str, mut is_true: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !is_true() {
        assert!(Instant::now() < deadline, "waited {PATIENCE:?} in vain until {what}");
        thread::sleep(Duration::from_millis(20));
    }
}
