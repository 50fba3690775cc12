//! Response bodies.
//!
//! A labelled body yields a piece only when hyper's buffer is empty. That puts the label exactly on
//! the first byte of the body, and keeps a connection to one piece of memory.

use std::future::poll_fn;
use std::io;
use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, Stream, StreamExt};
use hyper::body::{Frame, SizeHint};
use mrtcp_socket::Lead;

use crate::delivered::Delivered;
use crate::snapshot::Snapshot;
use crate::wire::Wire;

/// A message's content, as a stream of pieces.
pub struct Body {
    pieces: BoxStream<'static, io::Result<Bytes>>,
    length: Option<u64>,
}

impl Body {
    /// hyper asks for the first piece only after it has buffered the head.
    pub fn new(
        pieces: impl Stream<Item = io::Result<Bytes>> + Send + 'static,
        length: Option<u64>,
    ) -> Self {
        Self { pieces: pieces.boxed(), length }
    }

    /// No content.
    pub fn empty() -> Self {
        Self::new(stream::empty(), Some(0))
    }

    /// Content that is all there.
    pub fn text(text: String) -> Self {
        let length = text.len() as u64;
        Self::new(stream::iter([Ok(text.into())]), Some(length))
    }

    /// A range of a file, as one run.
    pub(crate) fn file(snapshot: Arc<Snapshot>, range: Range<u64>, wire: Wire) -> Self {
        let Range { start, end } = range;
        let next = move |(snapshot, wire, offset): (Arc<Snapshot>, Wire, u64)| async move {
            if offset == end {
                return Ok(None);
            }
            wire.flushed().await;
            if let Some(label) = snapshot.guard.label.filter(|_| offset == start) {
                wire.with(|stream| stream.set_label(label, start, end - start))?;
            }
            let piece = piece(&snapshot, &wire, offset..end).await?;
            let offset = offset + piece.len() as u64;
            Ok(Some((piece, (snapshot, wire, offset))))
        };
        Self::new(stream::try_unfold((snapshot, wire, start), next), Some(end - start))
    }

    /// The whole length, if it is known.
    pub fn length(&self) -> Option<u64> {
        self.length
    }
}

/// The start of what is left of a file, or a stand-in for it if a cache has delivered that.
async fn piece(snapshot: &Arc<Snapshot>, wire: &Wire, left: Range<u64>) -> io::Result<Bytes> {
    let mut limit = left.end - left.start;
    match poll_fn(|cx| wire.with(|stream| stream.poll_lead(cx))).await? {
        Lead::Absent => {}
        Lead::Level(bytes) => limit = limit.min(bytes),
        Lead::Ahead(bytes) => {
            if let Some(delivered) = Delivered::new(snapshot, left.start, limit.min(bytes)) {
                return Ok(wire.stand_in_for(delivered));
            }
        }
    }
    Ok(Bytes::from_owner(snapshot.clone().read(left.start, limit).await?))
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        self.pieces.poll_next_unpin(cx).map_ok(Frame::data)
    }

    fn is_end_stream(&self) -> bool {
        self.length == Some(0)
    }

    fn size_hint(&self) -> SizeHint {
        self.length.map(SizeHint::with_exact).unwrap_or_default()
    }
}

/// Makes the end of the connection the end of the body. Chunk framing would break up its run, and
/// hyper leaves it out only for HTTP/1.0.
pub fn delimit_by_close(response: &mut hyper::Response<Body>) {
    *response.version_mut() = hyper::Version::HTTP_10;
    let close = hyper::header::HeaderValue::from_static("close");
    response.headers_mut().insert(hyper::header::CONNECTION, close);
}
