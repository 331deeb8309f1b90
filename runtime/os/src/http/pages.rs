//! A server whose few pages come from a Rust function.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::{Request, Response, StatusCode};
use tokio::net::TcpListener;
use tokio::sync::Mutex;

use super::body::Outgoing;
use super::server::{self, Application, Settings, refusal};
use crate::sockets;

/// Enough for any monitoring, and too few to take the descriptors that the program needs.
const MAX_CONNECTIONS: usize = 64;
const MAX_HEAD_SIZE: usize = 64 << 10;
const CLIENT_TIMEOUT: Duration = Duration::from_secs(2);

/// A response.
pub struct Page {
    /// Its status, such as 200.
    pub status: u16,
    /// The names and values of its headers.
    pub headers: &'static [(&'static str, &'static str)],
    /// Its body.
    pub text: String,
}

/// The lock makes them one at a time, so that a crowd of clients takes one thread.
struct Pages<F>(Arc<Mutex<F>>);

/// Answers each request with `page(method, path)`, which may block, and then ends its connection.
/// This does not keep the process up.
pub fn serve_pages(
    listener: std::net::TcpListener,
    page: impl Fn(&str, &str) -> Page + Send + 'static,
) -> io::Result<()> {
    let thread = sockets::THREAD.as_ref().map_err(io::Error::other)?;
    let _context = thread.enter();
    listener.set_nonblocking(true)?;
    let settings = Settings {
        tls: None,
        max_connections: MAX_CONNECTIONS,
        max_head_size: MAX_HEAD_SIZE,
        client_timeout: CLIENT_TIMEOUT,
        keeps_alive: false,
    };
    let (listener, pages) = (TcpListener::from_std(listener)?, Pages(Arc::new(Mutex::new(page))));
    thread.spawn(server::run(listener, settings, pages, std::future::pending()));
    Ok(())
}

impl<F: Fn(&str, &str) -> Page + Send + 'static> Application for Pages<F> {
    async fn answer(&self, request: Request<Incoming>, _: &Arc<str>) -> Response<Outgoing> {
        let page = self.0.clone().lock_owned().await;
        let make = move || page(request.method().as_str(), request.uri().path());
        let made = tokio::task::spawn_blocking(make).await.ok().and_then(Page::into_response);
        made.unwrap_or_else(|| {
            refusal(StatusCode::INTERNAL_SERVER_ERROR, "the page cannot be made")
        })
    }
}

impl Page {
    fn into_response(self) -> Option<Response<Outgoing>> {
        let mut response = Response::builder().status(self.status);
        for (name, value) in self.headers {
            response = response.header(*name, *value);
        }
        response.body(Outgoing::Whole(self.text.into())).ok()
    }
}
