//! iroh's relay server, for the listed sites alone. It passes on packets that it cannot read.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use iroh::PublicKey;
use iroh_relay::server::{Access, AccessControl, ClientRequest, RelayConfig, Server, ServerConfig};

use crate::mesh::quiet_runtime;
use crate::{Result, Roster};

#[derive(Debug)]
struct Listed(Vec<PublicKey>);

impl AccessControl for Listed {
    async fn on_connect(&self, request: &ClientRequest) -> Access {
        match self.0.contains(&request.endpoint_id()) {
            true => Access::Allow,
            false => Access::Deny { reason: None },
        }
    }
}

/// Serves HTTP at `address` until it `must_stop`.
pub fn serve_relay(
    roster: &Roster,
    address: SocketAddr,
    must_stop: impl Fn() -> bool,
) -> Result<()> {
    let mut relay = RelayConfig::new(address);
    relay.access = Arc::new(Listed(roster.sites.iter().map(|site| site.key).collect()));
    let mut config = ServerConfig::default();
    config.relay = Some(relay);
    let (runtime, _quiet) = quiet_runtime()?;
    runtime.block_on(async {
        let server = Server::spawn(config).await.map_err(|error| {
            format!("cannot listen at {address} ({error:#}); give --listen another address")
        })?;
        while !must_stop() {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        server.shutdown().await.map_err(|error| error.to_string())
    })
}
