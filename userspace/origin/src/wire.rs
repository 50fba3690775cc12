//! A connection's socket, shared by hyper and the response body that labels it.

use std::future::{pending, poll_fn};
use std::io::{self, IoSlice};
use std::mem;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use mrtcp_socket::LabelledStream;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use crate::delivered::{Delivered, is_stand_in};

pub type Stream = LabelledStream<TcpStream>;

/// After this many, a connection lets the others on its thread go first.
const PIECES_PER_TURN: usize = 8;

/// All handles belong to one task, so the lock is never contended.
#[derive(Clone)]
pub struct Wire(Arc<Mutex<Shared>>);

struct Shared {
    stream: Stream,
    /// What the stand-in in hyper's buffer stands for.
    delivered: Option<Delivered>,
    flushes: u64,
    awaiting_flush: bool,
    /// The flush that a body awaited has come, and hyper must be polled again.
    is_due: bool,
    alarm: BoxFuture<'static, io::Error>,
    awaiting_alarm: Option<Waker>,
}

impl Wire {
    pub fn new(stream: Stream) -> Self {
        let alarm = Box::pin(pending());
        Self(Arc::new(Mutex::new(Shared {
            stream,
            delivered: None,
            flushes: 0,
            awaiting_flush: false,
            is_due: false,
            alarm,
            awaiting_alarm: None,
        })))
    }

    pub fn with<T>(&self, action: impl FnOnce(&mut Stream) -> T) -> T {
        action(&mut self.lock().stream)
    }

    /// Runs hyper's connection, and polls it again when a body's flush has come. A task that woke
    /// itself for that would also wake another thread, for each piece.
    pub async fn drive<F: Future>(&self, mut http: Pin<&mut F>) -> F::Output {
        poll_fn(|cx| {
            for _ in 0..PIECES_PER_TURN {
                let outcome = http.as_mut().poll(cx);
                if outcome.is_ready() || !mem::take(&mut self.lock().is_due) {
                    return outcome;
                }
            }
            cx.waker().wake_by_ref();
            Poll::Pending
        })
        .await
    }

    /// Waits until all that hyper has accepted so far has reached the stream. Like any buffered
    /// writer, hyper flushes the stream only after it has emptied its own buffer.
    pub async fn flushed(&self) {
        let before = self.lock().flushes;
        poll_fn(|_| {
            let mut shared = self.lock();
            if shared.flushes > before {
                return Poll::Ready(());
            }
            shared.awaiting_flush = true;
            Poll::Pending
        })
        .await;
    }

    /// The piece that a body yields for these bytes, once all before it is [flushed](Self::flushed).
    pub fn stand_in_for(&self, delivered: Delivered) -> Bytes {
        self.lock().delivered.insert(delivered).stand_in()
    }

    /// Replaces the alarm. A body cannot fail by itself while the client takes nothing, since hyper
    /// stops polling it.
    pub fn set_alarm(&self, alarm: impl Future<Output = io::Error> + Send + 'static) {
        let mut shared = self.lock();
        shared.alarm = Box::pin(alarm);
        if let Some(connection) = shared.awaiting_alarm.take() {
            connection.wake();
        }
    }

    /// Why the connection must be reset, once it must.
    pub async fn alarm(&self) -> io::Error {
        poll_fn(|cx| {
            let mut shared = self.lock();
            shared.awaiting_alarm = Some(cx.waker().clone());
            shared.alarm.as_mut().poll(cx)
        })
        .await
    }

    /// The stream, if this is the last handle.
    pub fn into_stream(self) -> Option<Stream> {
        let shared = Arc::into_inner(self.0)?.into_inner();
        Some(shared.unwrap_or_else(PoisonError::into_inner).stream)
    }

    fn lock(&self) -> MutexGuard<'_, Shared> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl AsyncRead for Wire {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.with(|stream| Pin::new(stream).poll_read(cx, buffer))
    }
}

impl AsyncWrite for Wire {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buffer)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffers: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let Shared { stream, delivered, .. } = &mut *self.lock();
        let real = buffers.iter().take_while(|buffer| !is_stand_in(buffer)).count();
        let Some(pending) = delivered.as_mut().filter(|_| real == 0) else {
            return Pin::new(stream).poll_write_vectored(cx, &buffers[..real]);
        };
        let written = pending.poll_write(cx, stream);
        delivered.take_if(|pending| pending.len() == 0);
        written
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut shared = self.lock();
        shared.flushes += 1;
        shared.is_due |= mem::take(&mut shared.awaiting_flush);
        Poll::Ready(Ok(()))
    }

    /// The connection's task closes the stream itself, as only it knows whether to reset.
    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
