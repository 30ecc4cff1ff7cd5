//! Accepting connections until a signal comes, and then letting their requests finish.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Sleep;

use super::Server;

/// A connection is closed if its next request's headers have not come by then. Load balancers usually wait 60 s.
const IDLE: Duration = Duration::from_secs(75);
/// The wait after a failure to accept, which is most likely for want of file descriptors. Without it the loop would
/// spin and flood the log; a long one would keep clients waiting after descriptors are free again.
const PAUSE: Duration = Duration::from_millis(100);
/// The most that a connection buffers, and so the limit on its headers: ample for a token and a proxy's additions,
/// and small enough that many idle connections cost little.
const READ_BUFFER: usize = 64 << 10;
/// At shutdown, a request that uses all its time has this much more in which to send its answer.
const GRACE: Duration = Duration::from_secs(1);

/// A bound socket. The signals are caught from then on, so that one sent as soon as the address is printed is not
/// fatal.
pub struct Listening {
    listener: TcpListener,
    pub address: SocketAddr,
    terminate: Signal,
    interrupt: Signal,
}

impl Listening {
    pub async fn at(address: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        Ok(Self {
            address: listener.local_addr()?,
            listener,
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        })
    }

    pub async fn serve(self, router: Router, server: &Server) {
        let Self { listener, mut terminate, mut interrupt, .. } = self;
        let open = GracefulShutdown::new();
        let limits = &server.config.limits;
        let places = Arc::new(Semaphore::new(limits.max_connections.into()));
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(IDLE).max_buf_size(READ_BUFFER);

        loop {
            let accepted = tokio::select! {
                accepted = accept(&listener, &places) => accepted,
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
            };
            match accepted {
                Ok((stream, place)) => {
                    let stream = Socket { stream, patience: limits.timeout, deadline: None, _place: place };
                    let service = TowerToHyperService::new(router.clone());
                    let connection = open.watch(http.serve_connection(TokioIo::new(stream), service));
                    let broken = server.metrics.broken_connections.clone();
                    tokio::spawn(async move {
                        if connection.await.is_err() {
                            broken.inc();
                        }
                    });
                }
                Err(cause) => {
                    server.log(&format!("cannot accept a connection: {cause}"));
                    tokio::time::sleep(PAUSE).await;
                }
            }
        }

        drop(listener);
        server.log("draining");
        let drained = tokio::time::timeout(limits.timeout + GRACE, open.shutdown()).await;
        server.log(if drained.is_ok() { "stopped" } else { "stopped, cutting off connections that had stalled" });
    }
}

async fn accept(listener: &TcpListener, places: &Arc<Semaphore>) -> io::Result<(TcpStream, OwnedSemaphorePermit)> {
    let place = places.clone().acquire_owned().await.map_err(io::Error::other)?;
    let (stream, _) = listener.accept().await?;
    // Answers are small, and Nagle's algorithm would hold them back.
    stream.set_nodelay(true)?;
    Ok((stream, place))
}

/// A connection that fails if its client is slow to read, so that the answer's memory is freed.
struct Socket {
    stream: TcpStream,
    patience: Duration,
    /// It runs from the first write that must wait until a flush, so reading a byte now and then does not renew it.
    deadline: Option<Pin<Box<Sleep>>>,
    _place: OwnedSemaphorePermit,
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        if let written @ Poll::Ready(_) = Pin::new(&mut self.stream).poll_write_vectored(context, parts) {
            return written;
        }
        let patience = self.patience;
        ready!(self.deadline.get_or_insert_with(|| Box::pin(tokio::time::sleep(patience))).as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    /// Otherwise hyper would copy each answer into a buffer of its own, which nothing counts.
    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.deadline = None;
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
