//! Finds out what a task needs and the machine lacks, and installs it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use mrtcp_bpf_toolchain::{DEBIAN_RUST, LINKER_VERSION, LLVM, Missing, Toolchain};

use crate::apt::Apt;
use crate::shell::{Run, cargo, command, is_installed, path_variable, tools_dir};
use crate::vm::Kernel;

/// How to tell that a package is there, however it was installed.
enum Probe {
    Program(&'static str),
    Library(&'static str),
}
use Probe::{Library, Program};

/// A Debian package, and how to recognise it.
type Need = (&'static str, Probe);

/// libbpf-rs builds libbpf from its C source.
const BUILD: &[Need] = &[
    ("gcc", Program("cc")),
    ("make", Program("make")),
    ("pkg-config", Program("pkg-config")),
    ("libelf-dev", Library("libelf")),
    ("zlib1g-dev", Library("zlib")),
];
const LAB: &[Need] =
    &[("iproute2", Program("tc")), ("ethtool", Program("ethtool")), ("curl", Program("curl"))];
const TESTS: &[Need] = &[
    ("wget", Program("wget")),
    ("nftables", Program("nft")),
    ("openssl", Program("openssl")),
    ("tcpdump", Program("tcpdump")),
];
/// Stock clients. Unlike the full browser, the headless one depends on no desktop services.
const CLIENTS: &[Need] = &[
    ("ffmpeg", Program("ffmpeg")),
    ("chromium-headless-shell", Program("chromium-headless-shell")),
];
/// Where `top` and the man pages are shown.
const VIEWERS: &[Need] = &[("tmux", Program("tmux")), ("man-db", Program("man"))];
const PACKAGE: &[Need] = &[("dpkg-dev", Program("dpkg-shlibdeps"))];
/// It verifies the unit, and runs it in the guest. The package alone does not make systemd the init system.
const UNIT: &[Need] = &[("systemd", Program("systemd-analyze"))];
/// Cefore needs a key to start.
const CEFORE: &[Need] = &[("openssl", Program("openssl"))];
/// Unpacked, so that no service starts. Prometheus brings promtool.
const SERVERS: [&str; 3] = ["nginx", "lighttpd", "prometheus"];
const BENCH: &[Need] = &[("wrk", Program("wrk"))];

/// What QEMU and its guest need, each with one of its files.
const GUEST: [(&str, &str); 4] = [
    ("qemu-system-common", "usr/lib/x86_64-linux-gnu/qemu/accel-tcg-x86_64.so"),
    ("qemu-system-data", "usr/share/qemu/linuxboot_dma.bin"),
    ("seabios", "usr/share/seabios/bios-256k.bin"),
    ("busybox-static", "bin/busybox"),
];

pub fn for_demo() -> Result<()> {
    provide(&mut Apt::default(), &[BUILD, LAB]).map(drop)
}

pub fn for_package() -> Result<()> {
    provide(&mut Apt::default(), &[BUILD, PACKAGE]).map(drop)
}

pub fn for_interop() -> Result<()> {
    provide(&mut Apt::default(), &[BUILD, LAB, CEFORE]).map(drop)
}

pub fn for_tests() -> Result<Toolchain> {
    let apt = &mut Apt::default();
    let toolchain = provide(apt, &[BUILD, LAB, TESTS, CLIENTS, VIEWERS, PACKAGE, UNIT])?;
    for server in SERVERS.into_iter().filter(|server| !is_installed(server)) {
        apt.unpack(server)?;
    }
    if !cargo(&["fmt", "--version"]).succeeds() {
        add_component(apt, is_installed("rustup"), "rustfmt", "rustfmt-web")?;
    }
    if !cargo(&["clippy", "--version"]).succeeds() {
        add_component(apt, is_installed("rustup"), "clippy", "rust-web-clippy")?;
    }
    if !toolchain.has_clippy() {
        add_component(apt, toolchain.sysroot() != Path::new("/usr"), "clippy", "rust-web-clippy")?;
    }
    Ok(toolchain)
}

pub fn for_bench() -> Result<()> {
    let apt = &mut Apt::default();
    provide(apt, &[BUILD, LAB, BENCH, CEFORE])?;
    for (package, program, version) in
        [("varnish", "varnishd", "-V"), ("nginx", "nginx", "-V"), ("squid", "squid", "-v")]
    {
        if !command(program, &[version]).succeeds() {
            apt.unpack(package)?;
        }
    }
    Ok(())
}

/// Unpacks QEMU, which could not be installed beside another version's tools, and the kernel.
pub fn for_vm() -> Result<Kernel> {
    let (apt, tools) = (&mut Apt::default(), tools_dir());
    provide(apt, &[BUILD, LAB, UNIT])?;
    if !command(tools.join("usr/bin/qemu-system-x86_64"), &["--version"]).succeeds() {
        apt.unpack("qemu-system-x86")?;
    }
    for (package, _) in GUEST.iter().filter(|(_, file)| !tools.join(file).exists()) {
        apt.extract(package, &tools)?;
    }
    let folder = tools.join("kernel");
    if Kernel::find(&folder).is_none() {
        let package = apt.resolve("linux-image-amd64")?;
        apt.extract(&package, &folder)?;
    }
    Kernel::find(&folder).context("the kernel's package is not laid out like Debian 12's")
}

/// Installs the packages that are missing, and the BPF toolchain.
fn provide(apt: &mut Apt, needs: &[&[Need]]) -> Result<Toolchain> {
    apt.install(&missing(needs))?;
    if Toolchain::find().err() == Some(Missing::Compiler) {
        install_compiler(apt)?;
    }
    match Toolchain::find() {
        Ok(toolchain) => Ok(toolchain),
        Err(Missing::Compiler) => bail!(
            "bpf-linker needs a Rust with rust-src and LLVM {LLVM} or older; \
             try `rustup override set 1.96`, and run this again"
        ),
        Err(Missing::Linker) => {
            install_linker(apt)?;
            Toolchain::find()
                .ok()
                .context("bpf-linker is installed, but is not on PATH or does not run")
        }
    }
}

fn missing(needs: &[&[Need]]) -> Vec<&'static str> {
    let is_there = |probe: &Probe| match probe {
        Program(name) => is_installed(name),
        Library(name) => command("pkg-config", &["--exists", name]).succeeds(),
    };
    let needs = needs.iter().copied().flatten();
    needs.filter(|(_, probe)| !is_there(probe)).map(|(package, _)| *package).collect()
}

fn install_compiler(apt: &mut Apt) -> Result<()> {
    eprintln!("Missing: a Rust compiler with its sources, to build the BPF programs");
    if is_installed("rustup") && !apt.offers(DEBIAN_RUST[0])? {
        return command("rustup", &["component", "add", "rust-src"]).run();
    }
    apt.install(&DEBIAN_RUST)
}

fn install_linker(apt: &mut Apt) -> Result<()> {
    eprintln!("Missing: bpf-linker {LINKER_VERSION}, which takes a minute or two to build");
    let debian_llvm = PathBuf::from(format!("/usr/lib/llvm-{LLVM}"));
    let other_llvm = command("llvm-config", &["--version"]).read();
    if !debian_llvm.join("lib/libLLVM.so").exists()
        && !other_llvm.is_ok_and(|version| version.starts_with(&format!("{LLVM}.")))
    {
        apt.install(&[&format!("llvm-{LLVM}-dev")]).with_context(|| {
            format!("bpf-linker needs LLVM {LLVM}, which apt.llvm.org also has")
        })?;
    }
    cargo(&["install", "bpf-linker", "--version", LINKER_VERSION, "--locked", "--force"])
        .args(["--no-default-features", "--features", &format!("llvm-{LLVM}")])
        .env("PATH", path_variable(Some(debian_llvm.join("bin"))))
        .run()
}

fn add_component(apt: &mut Apt, from_rustup: bool, component: &str, package: &str) -> Result<()> {
    if !from_rustup {
        return apt.install(&[package]);
    }
    eprintln!("Missing: {component}");
    command("rustup", &["component", "add", component]).run()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_absent_is_missing() {
        let needs = [
            ("shell", Program("sh")),
            ("program", Program("no-such-program")),
            ("library", Library("no-such-library")),
        ];
        assert_eq!(missing(&[&needs]), ["program", "library"]);
    }
}
