//! The socket calls that `std` does not offer.

use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use rustix::net::{SendAncillaryBuffer, SendFlags, ipproto, sendmsg, sockopt};

const SO_NETNS_COOKIE: libc::c_int = 71;

/// The start of the kernel's `struct tcp_info`, whose layout only ever grows.
#[repr(C)]
#[derive(Default)]
struct TcpInfo {
    _states_and_options: [u8; 6],
    /// Two four-bit fields: `tcpi_snd_wscale`, then `tcpi_rcv_wscale`.
    window_scales: u8,
    _flags: u8,
    _timeouts: [u32; 2],
    snd_mss: u32,
    _counts_and_times: [u32; 15],
    snd_cwnd: u32,
    _estimates: [u32; 9],
    bytes_acked: u64,
}

/// How far a connection's output has come.
pub struct Progress {
    /// `tcpi_bytes_acked`.
    pub acknowledged: u64,
    /// Bytes written beyond that.
    pub queued: u64,
    /// The shift that the peer applies to its window.
    pub window_shift: u8,
}

/// Reads both counters as of one moment, by trying again if an ACK arrives between the calls.
pub fn progress(socket: BorrowedFd<'_>) -> io::Result<Progress> {
    loop {
        let before = tcp_info(socket)?;
        let queued = queued(socket)?;
        if tcp_info(socket)?.bytes_acked == before.bytes_acked {
            let scales = before.window_scales;
            let window_shift = if cfg!(target_endian = "big") { scales >> 4 } else { scales & 0xf };
            return Ok(Progress { acknowledged: before.bytes_acked, queued, window_shift });
        }
    }
}

/// The congestion window, in bytes.
#[cfg(feature = "tokio")]
pub fn congestion_window(socket: BorrowedFd<'_>) -> io::Result<u64> {
    tcp_info(socket).map(|info| u64::from(info.snd_cwnd) * u64::from(info.snd_mss))
}

/// Where the next byte written to a TCP socket lands, on the scale of a run's position.
pub fn stream_position(socket: BorrowedFd<'_>) -> io::Result<u64> {
    progress(socket).map(|progress| progress.acknowledged + progress.queued)
}

/// Whether what is written to the socket is the payload of its TCP segments, which it is not under
/// kernel TLS or Multipath TCP.
pub fn is_plain_tcp(socket: BorrowedFd<'_>) -> bool {
    let (mut name, mut length) = ([0_u8; 16], 16);
    let (fd, out) = (socket.as_raw_fd(), name.as_mut_ptr().cast());
    // SAFETY: the kernel writes at most `length` bytes to `name`.
    let layer =
        check(unsafe { libc::getsockopt(fd, libc::IPPROTO_TCP, libc::TCP_ULP, out, &mut length) });
    layer.is_ok() && length == 0 && sockopt::socket_protocol(socket) == Ok(Some(ipproto::TCP))
}

/// A vectored write that, unlike `writev`, never raises SIGPIPE.
pub fn send(socket: impl AsFd, buffers: &[IoSlice<'_>], flags: SendFlags) -> io::Result<usize> {
    Ok(sendmsg(socket, buffers, &mut SendAncillaryBuffer::default(), flags | SendFlags::NOSIGNAL)?)
}

/// Makes the socket refuse writes while this many bytes wait to be sent. Zero is the host's default.
pub fn limit_unsent(socket: BorrowedFd<'_>, bytes: u32) -> io::Result<()> {
    let (fd, value) = (socket.as_raw_fd(), (&raw const bytes).cast());
    let length = size_of_val(&bytes) as libc::socklen_t;
    // SAFETY: the kernel reads `length` bytes from `value`.
    check(unsafe {
        libc::setsockopt(fd, libc::IPPROTO_TCP, libc::TCP_NOTSENT_LOWAT, value, length)
    })
}

/// Names the socket's network namespace. No other has the same number until the next boot.
pub fn namespace_of(socket: BorrowedFd<'_>) -> io::Result<u64> {
    let (mut cookie, mut length) = (0_u64, size_of::<u64>() as libc::socklen_t);
    let (fd, out) = (socket.as_raw_fd(), (&raw mut cookie).cast());
    // SAFETY: the kernel writes at most `length` bytes to `cookie`.
    check(unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, SO_NETNS_COOKIE, out, &mut length) })?;
    Ok(cookie)
}

/// The user at the other end of a Unix socket. Its process may be in another PID namespace.
pub fn peer_user(socket: BorrowedFd<'_>) -> io::Result<u32> {
    let mut peer = libc::ucred { pid: 0, uid: u32::MAX, gid: u32::MAX };
    let mut length = size_of::<libc::ucred>() as libc::socklen_t;
    let (fd, out) = (socket.as_raw_fd(), (&raw mut peer).cast());
    // SAFETY: the kernel writes at most `length` bytes to `peer`, and any bytes are valid there.
    check(unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_PEERCRED, out, &mut length) })?;
    Ok(peer.uid)
}

fn tcp_info(socket: BorrowedFd<'_>) -> io::Result<TcpInfo> {
    let mut info = TcpInfo::default();
    let mut length = size_of::<TcpInfo>() as libc::socklen_t;
    let (fd, out) = (socket.as_raw_fd(), (&raw mut info).cast());
    // SAFETY: the kernel writes at most `length` bytes to `info`, and any bytes are valid there.
    check(unsafe { libc::getsockopt(fd, libc::IPPROTO_TCP, libc::TCP_INFO, out, &mut length) })?;
    Ok(info)
}

fn queued(socket: BorrowedFd<'_>) -> io::Result<u64> {
    let mut bytes: libc::c_uint = 0;
    // SAFETY: SIOCOUTQ, which shares TIOCOUTQ's number, writes one int.
    check(unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) })?;
    Ok(bytes.into())
}

fn check(result: libc::c_int) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
