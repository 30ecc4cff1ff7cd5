//! Accepting connections until a signal comes, and then letting their requests finish.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::signal::unix::{Signal, SignalKind, signal};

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
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(IDLE).max_buf_size(READ_BUFFER);

        loop {
            let accepted = tokio::select! {
                accepted = accept(&listener) => accepted,
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
            };
            match accepted {
                Ok(stream) => {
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
        let drained = tokio::time::timeout(server.config.limits.timeout + GRACE, open.shutdown()).await;
        server.log(if drained.is_ok() { "stopped" } else { "stopped, cutting off connections that had stalled" });
    }
}

async fn accept(listener: &TcpListener) -> io::Result<TcpStream> {
    let (stream, _) = listener.accept().await?;
    // Answers are small, and Nagle's algorithm would hold them back.
    stream.set_nodelay(true)?;
    Ok(stream)
}
