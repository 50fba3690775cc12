//! Keeping behind a cache, so that the bytes it delivers need not be copied.
//!
//! Bytes that may travel are copied into the socket, since a file could change under `sendfile`,
//! and a cache would store the change under the old label. Bytes that the peer has acknowledged are
//! swallowed, and no cache stores any behind that ACK, so they are passed by reference.

use std::fs::File;
use std::io::{self, IoSlice};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::task::{Context, Poll, ready};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::retry_on_intr;
use rustix::net::SendFlags;
use tokio::io::Interest;
use tokio::net::TcpStream;

use crate::stream::Caching;
use crate::{LabelledStream, sys};

/// A trailing stream queues this much. With nothing to send, its stack would not probe the closed
/// window, and those probes are the cache's timer.
const QUEUED: u32 = 8 << 10;

/// This fits in one offloaded packet, and at any offset in the 16 pages that `sendfile` moves at once.
/// With more, the odd ends become packets of their own, and each sets off the pacing timer.
const PACKET: usize = 60 << 10;

/// Where a cache is, in the promised bytes that are still to be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lead {
    /// None is serving, so write as usual.
    Absent,
    /// It is about to deliver them. Write about this many, and ask again.
    Level(u64),
    /// It has delivered this many, which [`LabelledStream::poll_write_delivered`] can write.
    Ahead(u64),
}

impl LabelledStream<TcpStream> {
    /// Asks where the cache is. During a hit this also sets `TCP_NOTSENT_LOWAT`, so that writes wait
    /// for the cache, and clears it afterwards.
    pub fn lead(&mut self) -> io::Result<Lead> {
        let Some(shim) = self.shim().filter(|_| self.caching >= Caching::Hit) else {
            return Ok(Lead::Absent);
        };
        let delivered = shim.delivered(self.as_fd());
        self.trail(delivered.map(|_| QUEUED))?;
        let ahead = |position: u64| position.saturating_sub(self.ledger.position());
        Ok(match delivered.map(|position| ahead(position).min(self.unwritten())) {
            None => Lead::Absent,
            Some(bytes) if bytes > QUEUED.into() => Lead::Ahead(bytes),
            Some(_) => Lead::Level((2 * QUEUED).into()),
        })
    }

    /// The same, but during a hit it first waits for the queue to drain. The answer is then mostly
    /// [`Lead::Ahead`], so that fewer bytes are copied.
    pub fn poll_lead(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Lead>> {
        if self.caching == Caching::Trailing {
            ready!(self.poll_attempts(cx, |Self { socket, .. }| {
                socket.try_io(Interest::WRITABLE, || check_room(socket))
            }))?;
        }
        Poll::Ready(self.lead())
    }

    /// Writes some of the `length` bytes at `offset` of a file without copying them. They must be
    /// what is left of a [`Lead::Ahead`]. Like `sendfile`, it may raise SIGPIPE or wait for the disk.
    pub fn poll_write_delivered(
        &mut self,
        cx: &mut Context<'_>,
        file: &File,
        offset: u64,
        length: usize,
    ) -> Poll<io::Result<usize>> {
        let write = |socket: &TcpStream, allowed: usize| {
            if length > 1 {
                return send_file(socket, file, offset, allowed.min(length - 1));
            }
            // The last byte ends its packet, so that none of them is in one that travels.
            let last = &mut [0][..allowed];
            file.read_exact_at(last, offset)?;
            sys::send(socket, &[IoSlice::new(last)], SendFlags::EOR)
        };
        self.poll_attempts(cx, |stream| {
            stream.write_up_to(length, |socket, allowed, _| {
                socket.try_io(Interest::WRITABLE, || write(socket, allowed))
            })
        })
    }
}

/// Would block if the socket is full. A write does not tell, since it may always top up a packet.
fn check_room(socket: &TcpStream) -> io::Result<usize> {
    let watched = &mut [PollFd::new(socket, PollFlags::OUT)];
    match retry_on_intr(|| poll(watched, Some(&Timespec::default())))? {
        0 => Err(io::ErrorKind::WouldBlock.into()),
        ready => Ok(ready),
    }
}

/// Sends a packet at a time, until the socket is full. An error after the first comes again.
fn send_file(socket: &TcpStream, file: &File, mut offset: u64, length: usize) -> io::Result<usize> {
    let (mut sent, mut step) = (0, 0);
    while sent < length {
        // The stack sends half its congestion window at once, and that grows only under a backlog.
        if step != PACKET {
            let window = sys::congestion_window(socket.as_fd());
            let is_wide = window.is_ok_and(|bytes| bytes >= 2 * (PACKET as u64 + 1024));
            step = if is_wide { PACKET } else { 4 * PACKET };
        }
        let wanted = step.min(length - sent);
        match rustix::fs::sendfile(socket, file, Some(&mut offset), wanted) {
            Ok(bytes) if bytes == wanted => sent += bytes,
            Ok(bytes) => return Ok(sent + bytes),
            Err(error) if sent == 0 => return Err(error.into()),
            Err(_) => break,
        }
    }
    Ok(sent)
}
