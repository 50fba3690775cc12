//! The life of one connection: it ends with everything acknowledged, or with a reset.

use std::convert::Infallible;
use std::error::Error as _;
use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use mrtcp_socket::{LabelledStream, SenderShim};
use tokio::io::AsyncWrite;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::Limits;
use crate::respond::Site;
use crate::wire::{Stream, Wire};

/// The most that a request line and its headers may take.
const MAX_HEAD: usize = 64 << 10;
/// How long input is discarded after the last response. Closing on unread input sends a reset.
const LINGER: Duration = Duration::from_secs(2);
const MAX_DELIVERY_PAUSE: Duration = Duration::from_millis(200);

/// What all connections share.
pub struct Service {
    pub site: Site,
    pub shim: Option<Arc<dyn SenderShim>>,
    pub limits: Limits,
    pub stopping: watch::Receiver<bool>,
}

impl Service {
    /// Serves `socket`, which is closed by the time this returns.
    pub async fn serve(&self, socket: TcpStream) -> io::Result<()> {
        socket.set_nodelay(true)?;
        let wire = Wire::new(LabelledStream::new(socket, self.shim.clone())?);
        let outcome = tokio::select! {
            outcome = self.converse_and_close(&wire) => outcome,
            outcome = fail_when_stalled(&wire, self.limits.stall) => outcome,
            error = wire.alarm() => Err(error),
            () = self.out_of_grace() => Err(io::Error::other("the server is stopping")),
        };
        if outcome.is_err() {
            wire.into_stream().map(Stream::abort).transpose()?;
        }
        outcome
    }

    async fn converse_and_close(&self, wire: &Wire) -> io::Result<()> {
        match self.converse(wire).await {
            Ok(()) => {}
            // The responses so far are whole, and the client should get them.
            Err(error)
                if error.is_timeout() || error.is_parse() || error.is_incomplete_message() => {}
            Err(error) => {
                if let Some(cause) = error.source().filter(|_| error.is_user()) {
                    tracing::warn!("a download was reset: {cause}");
                }
                return Err(io::Error::other(error));
            }
        }
        poll_fn(|cx| wire.with(|stream| Pin::new(stream).poll_shutdown(cx))).await?;
        delivered(wire).await?;
        let (mut input, mut nowhere) = (wire.clone(), tokio::io::sink());
        tokio::select! {
            _ = timeout(LINGER, tokio::io::copy(&mut input, &mut nowhere)) => {}
            () = self.stop_requested() => {}
        }
        Ok(())
    }

    async fn converse(&self, wire: &Wire) -> hyper::Result<()> {
        let respond = service_fn(|request| async move {
            Ok::<_, Infallible>(self.site.respond(request, wire.clone()).await)
        });
        let mut http = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(self.limits.idle)
                .max_buf_size(MAX_HEAD)
                .half_close(true)
                .title_case_headers(true)
                .writev(true)
                .serve_connection(TokioIo::new(wire.clone()), respond)
        );
        tokio::select! {
            outcome = wire.drive(http.as_mut()) => return outcome,
            () = self.stop_requested() => http.as_mut().graceful_shutdown(),
        }
        wire.drive(http).await
    }

    async fn stop_requested(&self) {
        // An error means that the server is gone, which is a stop too.
        let _ = self.stopping.clone().wait_for(|&stopping| stopping).await;
    }

    async fn out_of_grace(&self) {
        self.stop_requested().await;
        sleep(self.limits.grace).await;
    }
}

/// Waits until the client has everything. A socket closed sooner would go on sending from the
/// kernel, where a stop could no longer reset it before the shim detaches.
async fn delivered(wire: &Wire) -> io::Result<()> {
    let mut pause = Duration::from_millis(1);
    loop {
        let connected = wire.with(|stream| stream.get_ref().peer_addr());
        if wire.with(|stream| stream.unacknowledged())? == 0 {
            return Ok(());
        }
        connected?;
        sleep(pause).await;
        pause = MAX_DELIVERY_PAUSE.min(2 * pause);
    }
}

/// Goes by acknowledgements: a slow client may take minutes to make the socket writable again.
async fn fail_when_stalled(wire: &Wire, limit: Duration) -> io::Result<()> {
    const LOOKS: u32 = 4;
    let (mut waiting_at, mut looks) = (None, 0);
    while looks < LOOKS {
        sleep(limit / LOOKS).await;
        let waiting = wire.with(|stream| stream.unacknowledged())? > 0;
        let now = waiting.then_some(wire.with(|stream| stream.acknowledged())?);
        looks = if waiting && now == waiting_at { looks + 1 } else { 0 };
        waiting_at = now;
    }
    Err(io::Error::new(io::ErrorKind::TimedOut, "the client has stopped reading"))
}
