//! Serves `Follow` without tonic's buffers. Those keep the size of the largest message for as long
//! as a stream is open, which in a large fleet would be a third of the daemon's memory.

use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, Request, Response};
use http_body_util::StreamBody;
use hyper::body::Frame;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::body::Body;
use tonic::codec::BufferSettings;
use tonic::codegen::Service;
use tonic::metadata::GRPC_CONTENT_TYPE;
use tonic::server::NamedService;
use tonic::{Status, Streaming};
use tonic_prost::ProstCodec;

use super::follow;
use super::router_service::RouterApi;
use crate::server::access::Caller;
use crate::server::daemon::Daemon;
use crate::wire::served::router_service_server::{RouterServiceServer, SERVICE_NAME};
use crate::wire::{Encoded, v1};

/// Most of what a router says is a heartbeat. The buffer grows for more.
const REQUEST_BUFFER_BYTES: usize = 256;

/// What a stream sends: its messages, and after them the status with which it ends.
pub(super) struct Responses {
    pub(super) messages: mpsc::Receiver<Encoded>,
    pub(super) end: oneshot::Receiver<Status>,
}

/// The whole router service.
#[derive(Clone)]
pub(super) struct RouterServer {
    daemon: Arc<Daemon>,
    other_calls: RouterServiceServer<RouterApi>,
}

impl RouterServer {
    pub(super) fn new(daemon: Arc<Daemon>) -> Self {
        Self { other_calls: RouterServiceServer::new(RouterApi::new(daemon.clone())), daemon }
    }
}

impl NamedService for RouterServer {
    const NAME: &str = SERVICE_NAME;
}

impl Service<Request<Body>> for RouterServer {
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response<Body>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        if request.uri().path() != "/icn.manager.v1.RouterService/Follow" {
            return self.other_calls.call(request);
        }
        let opening = open(self.daemon.clone(), request);
        opening.map(|opened| Ok(opened.map_or_else(Status::into_http, respond))).boxed()
    }
}

async fn open(daemon: Arc<Daemon>, request: Request<Body>) -> Result<Responses, Status> {
    let request = tonic::Request::from_http(request);
    let caller = Caller::of(&request)?;
    let buffer = BufferSettings::new(REQUEST_BUFFER_BYTES, REQUEST_BUFFER_BYTES);
    let decoder = ProstCodec::<(), v1::FollowRequest>::raw_decoder(buffer);
    let requests = Streaming::new_request(decoder, request.into_inner(), None, None);
    follow::open(daemon, caller, requests).await
}

fn respond(Responses { messages, end }: Responses) -> Response<Body> {
    let messages = ReceiverStream::new(messages).map(|message| Frame::data(message.into_frame()));
    let trailers = end.map(|status| {
        let mut trailers = HeaderMap::new();
        drop(status.unwrap_or_else(|_| Status::ok("")).add_header(&mut trailers));
        Frame::trailers(trailers)
    });
    let frames = messages.chain(trailers.into_stream()).map(Ok::<_, Infallible>);
    let mut response = Response::new(Body::new(StreamBody::new(frames)));
    response.headers_mut().insert(CONTENT_TYPE, GRPC_CONTENT_TYPE);
    response
}
