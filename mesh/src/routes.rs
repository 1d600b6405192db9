//! The two ways to reach a site: at its address, and through the relay. Each has an iroh endpoint
//! with no discovery service, port mapping or name server of iroh's own.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use iroh::dns::DnsResolver;
use iroh::endpoint::{Builder, Connection, QuicTransportConfig, presets};
use iroh::tls::CaTlsConfig;
use iroh::{
    Endpoint, EndpointAddr, NetReportConfig, RelayConfig, RelayMode, RelayUrl, TransportAddr,
    Watcher,
};
use tokio::time::timeout;

use crate::roster::Site;
use crate::socket::{self, Socket};
use crate::{Key, Result, Roster};

const PROTOCOL: &[u8] = b"dppsp/1";
pub(crate) const KEEP_ALIVE: Duration = Duration::from_secs(1);
/// A connection that has been silent for so long is given up, and dialled again.
const IDLE: Duration = Duration::from_secs(10);
const DIALLING: Duration = Duration::from_secs(4);
/// The bytes that may be under way, which is enough for 1 Gbit/s and 130 ms.
const WINDOW: u32 = 1 << 24;

#[derive(Clone)]
pub(crate) struct Route {
    pub endpoint: Endpoint,
    pub relay: Option<RelayUrl>,
}

fn builder(key: &Key, accepts: bool) -> Builder {
    let transport = QuicTransportConfig::builder()
        .keep_alive_interval(KEEP_ALIVE)
        .max_idle_timeout(IDLE.try_into().ok())
        .max_concurrent_bidi_streams(1u32.into())
        .max_concurrent_uni_streams(0u32.into())
        .stream_receive_window(WINDOW.into())
        .send_window(WINDOW.into());
    let mut reports = NetReportConfig::default();
    reports.captive_portal_check = false;
    let names = DnsResolver::builder().with_system_defaults();
    Endpoint::builder(presets::Minimal)
        .secret_key(key.0.clone())
        .alpns(Vec::from_iter(accepts.then(|| PROTOCOL.to_vec())))
        .clear_ip_transports()
        .transport_config(transport.build())
        .net_report_config(reports)
        .dns_resolver(names.disable_fallback().build())
}

/// A trial on one machine stays on its loopback. Otherwise the listed address may be a router's.
fn open_socket(roster: &Roster, own: Option<&(String, u16)>) -> std::io::Result<Socket> {
    let loopback = |(host, _): &(String, u16)| host.parse().ok().filter(IpAddr::is_loopback);
    let listed = roster.sites.iter().flat_map(|site| &site.address);
    let hosts: Option<Vec<IpAddr>> = own.into_iter().chain(listed).map(loopback).collect();
    let open = |ip: IpAddr| Socket::open(SocketAddr::new(ip, own.map_or(0, |own| own.1)));
    match hosts.as_deref() {
        Some([host, ..]) => open(*host),
        _ => open(Ipv6Addr::UNSPECIFIED.into()).or_else(|_| open(Ipv4Addr::UNSPECIFIED.into())),
    }
}

impl Route {
    /// Those that the `roster` allows. The site of this `rank` listens on them if it `accepts`.
    pub async fn all(roster: &Roster, key: &Key, rank: usize, accepts: bool) -> Result<Vec<Self>> {
        let mut builders = Vec::new();
        if roster.sites.iter().any(|site| site.address.is_some()) {
            let own = roster.sites[rank].address.as_ref().filter(|_| accepts);
            let socket = open_socket(roster, own).map_err(|error| {
                format!(
                    "cannot listen on UDP port {} ({error}). If this site is running already, \
                     leave it; otherwise give it another port in the list of sites",
                    own.map_or(0, |own| own.1)
                )
            })?;
            let builder = builder(key, accepts).add_custom_transport(Arc::new(socket));
            builders.push((builder, None));
        }
        if let Some(url) = &roster.relay {
            let mode = RelayMode::Custom(RelayConfig::new(url.clone(), None).into());
            let mut builder = builder(key, accepts).relay_mode(mode);
            if url.scheme() == "https" {
                builder = builder.ca_tls_config(CaTlsConfig::system());
            }
            builders.push((builder, Some(url.clone())));
        }
        let mut routes = Vec::new();
        for (builder, relay) in builders {
            let endpoint = builder.bind().await;
            let endpoint = endpoint.map_err(|error| format!("cannot set up QUIC ({error:#})"))?;
            routes.push(Self { endpoint, relay });
        }
        Ok(routes)
    }

    pub fn leads_to(&self, site: &Site) -> bool {
        self.relay.is_some() || site.address.is_some()
    }

    /// A name is looked up each time, as its address may have changed.
    pub async fn dial(&self, site: &Site) -> Result<Connection> {
        let (paths, place) = match (&self.relay, &site.address) {
            (Some(url), _) => (vec![TransportAddr::Relay(url.clone())], "the relay".into()),
            (None, Some((host, port))) => {
                let found = tokio::net::lookup_host((&**host, *port)).await;
                let found = found.map_err(|_| format!("the name {host} cannot be looked up"))?;
                let paths = found.map(|address| TransportAddr::Custom(socket::encode(address)));
                (paths.collect(), format!("UDP port {port} of {host}"))
            }
            (None, None) => return Err("it has no address".into()),
        };
        let address = EndpointAddr::from_parts(site.key, paths);
        match timeout(DIALLING, self.endpoint.connect(address, PROTOCOL)).await {
            Ok(Ok(connection)) => Ok(connection),
            Ok(Err(error)) => Err(format!(
                "what answers at {place} does not prove to have its key ({error:#})"
            )),
            Err(_) => {
                Err((self.relay_trouble()).unwrap_or(format!("it does not answer at {place}")))
            }
        }
    }

    fn relay_trouble(&self) -> Option<String> {
        let (url, status) = (
            self.relay.as_ref()?,
            self.endpoint.home_relay_status().get(),
        );
        match status.first() {
            Some(status) if status.is_connected() => None,
            Some(status) if status.auth_denied_reason().is_some() => {
                Some(format!("the relay {url} does not list this site's key"))
            }
            _ => Some(format!("the relay {url} does not answer")),
        }
    }
}
