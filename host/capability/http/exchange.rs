//! One request and its response, on a connection of their own. A redirect is the guest's to follow.

use std::{
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http::{HeaderValue, Request, Response, Uri};
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, Incoming};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::time::{Sleep, sleep, timeout};
use wasmtime_wasi_http::{Error as HttpError, RequestOptions, Result, WasiBody};

use super::{dial::dial, permit::Permit};
use crate::{Error, capability::allowance::Held, limits};

/// For connecting, for the head of the response and for each wait in its body, unless the guest sets less.
const PATIENCE: Duration = Duration::from_secs(600);
/// hyper takes no less.
const SMALLEST_BUFFER: u64 = 8 << 10;

/// What keeps the connection going while the guest reads the body.
pub(super) type Upkeep = Box<dyn Future<Output = Result<()>> + Send>;

/// Shared by a connection and its body. The request stops counting when either ends.
#[derive(Clone)]
struct Slot {
    held: Arc<Mutex<Option<Held>>>,
    /// The connection was closed because its grant was revoked.
    cut: Arc<AtomicBool>,
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.held.lock().take();
    }
}

pub(super) async fn send(
    mut permit: Permit,
    held: Held,
    mut request: Request<WasiBody>,
    options: RequestOptions,
) -> Result<(Response<WasiBody>, Upkeep)> {
    let patience = |asked: Option<Duration>| asked.map_or(PATIENCE, |asked| asked.min(PATIENCE));
    let dialled = timeout(patience(options.connect_timeout), permit.clone().guard(dial(&mut permit))).await;
    let stream = dialled.or(Err(HttpError::ConnectionTimeout))??;

    let header_size = permit.allowance.limits().header_size;
    let mut builder = hyper::client::conn::http1::Builder::new();
    builder.max_buf_size(header_size.max(SMALLEST_BUFFER) as usize);
    let (mut sender, connection) = builder.handshake(TokioIo::new(stream)).await?;
    let slot = Slot { held: Arc::new(Mutex::new(Some(held))), cut: Arc::default() };
    let (own_slot, own_permit) = (slot.clone(), permit.clone());
    let upkeep = wasmtime_wasi::runtime::spawn(async move {
        let mut connection = connection;
        // A fault of the connection reaches the guest through the response or its body.
        let ended = own_permit.guard(async { Ok((&mut connection).await) }).await;
        own_slot.cut.store(ended.is_err(), SeqCst);
        drop((connection, own_slot));
    });

    // Only a proxy is sent the whole address.
    let target = request.uri().path_and_query().map_or("", |target| target.as_str());
    let slash = if target.starts_with('/') { "" } else { "/" };
    *request.uri_mut() =
        Uri::try_from(format!("{slash}{target}")).or(Err(HttpError::HttpRequestUriInvalid))?;
    let answered = timeout(patience(options.first_byte_timeout), sender.send_request(request)).await;
    let mut response = match answered.or(Err(HttpError::ConnectionReadTimeout))? {
        _ if slot.cut.load(SeqCst) => return Err(HttpError::HttpRequestDenied),
        Err(error) if error.is_parse_too_large() => {
            permit.allowance.explain(&Error::limit("header-size", limits::Bytes(header_size)));
            return Err(HttpError::HttpResponseHeaderSectionSize(None));
        }
        answer => answer?,
    };
    // Each value would keep the whole of the connection's buffer alive.
    for value in response.headers_mut().values_mut() {
        *value = HeaderValue::from_bytes(value.as_bytes()).or(Err(HttpError::HttpProtocolError))?;
    }
    let patience = patience(options.between_bytes_timeout);
    let body = |incoming| ResponseBody { incoming, permit, slot, patience, waiting: None }.boxed_unsync();
    let upkeep = Box::new(async move {
        upkeep.await;
        Ok(())
    });
    Ok((response.map(body), upkeep))
}

struct ResponseBody {
    incoming: Incoming,
    permit: Permit,
    slot: Slot,
    patience: Duration,
    waiting: Option<Pin<Box<Sleep>>>,
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>>>> {
        self.permit.recheck()?;
        let frame = Pin::new(&mut self.incoming).poll_frame(cx);
        // A connection that was cut must not look like a body that has ended.
        if self.slot.cut.load(SeqCst) {
            return Poll::Ready(Some(Err(HttpError::HttpRequestDenied)));
        }
        let Poll::Ready(frame) = frame else {
            let patience = self.patience;
            ready!(self.waiting.get_or_insert_with(|| Box::pin(sleep(patience))).as_mut().poll(cx));
            return Poll::Ready(Some(Err(HttpError::ConnectionReadTimeout)));
        };
        self.waiting = None;
        Poll::Ready(frame.map(|frame| frame.or(Err(HttpError::HttpResponseIncomplete))))
    }
}
