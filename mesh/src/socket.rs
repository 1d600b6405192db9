//! A plain UDP socket for iroh.
//!
//! With its own sockets, iroh tells each peer the addresses of all this host's interfaces, and
//! probes those that it is told. That cannot be turned off, and it does neither for this socket.

use std::io::{self, ErrorKind, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use iroh::endpoint::transports::{
    CustomEndpoint, CustomSender, CustomTransport, RecvInfo, Transmit,
};
use iroh_base::CustomAddr;
use n0_watcher::Watchable;
use noq_udp::{RecvMeta, UdpSocketState};
use socket2::{Domain, Type};
use tokio::io::Interest;

const TRANSPORT: u64 = u64::from_be_bytes(*b"dppspudp");
/// The kernel grants at most its own limit.
const BUFFER_BYTES: usize = 1 << 22;

pub(crate) fn encode(address: SocketAddr) -> CustomAddr {
    let plain = SocketAddr::new(address.ip().to_canonical(), address.port());
    CustomAddr::from_parts(TRANSPORT, plain.to_string().as_bytes())
}

#[derive(Clone, Debug)]
pub(crate) struct Socket {
    udp: Arc<(tokio::net::UdpSocket, UdpSocketState)>,
    is_ipv6: bool,
}

impl Socket {
    pub fn open(address: SocketAddr) -> io::Result<Self> {
        let socket = socket2::Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        socket.set_recv_buffer_size(BUFFER_BYTES)?;
        socket.bind(&address.into())?;
        let state = UdpSocketState::new((&socket).into())?;
        Ok(Self {
            udp: Arc::new((tokio::net::UdpSocket::from_std(socket.into())?, state)),
            is_ipv6: address.is_ipv6(),
        })
    }
}

impl CustomTransport for Socket {
    fn bind(&self) -> io::Result<Box<dyn CustomEndpoint>> {
        Ok(Box::new(Receiver {
            socket: self.clone(),
            addresses: Watchable::new(Vec::new()),
            batch: vec![0; usize::from(u16::MAX)],
            meta: RecvMeta::default(),
            unread: 0..0,
        }))
    }
}

impl CustomSender for Socket {
    fn is_valid_send_addr(&self, address: &CustomAddr) -> bool {
        address.id() == TRANSPORT
    }

    fn poll_send(
        &self,
        context: &mut Context,
        to: &CustomAddr,
        _from: Option<&CustomAddr>,
        transmit: &Transmit<'_>,
    ) -> Poll<io::Result<()>> {
        let text = String::from_utf8_lossy(to.data());
        let mut destination: SocketAddr = text.parse().map_err(io::Error::other)?;
        if let (IpAddr::V4(ip), true) = (destination.ip(), self.is_ipv6) {
            destination.set_ip(ip.to_ipv6_mapped().into());
        }
        let transmit = noq_udp::Transmit {
            destination,
            ecn: None,
            contents: transmit.contents,
            segment_size: transmit.segment_size,
            src_ip: None,
        };
        let (udp, state) = &*self.udp;
        loop {
            ready!(udp.poll_send_ready(context))?;
            match udp.try_io(Interest::WRITABLE, || state.try_send(udp.into(), &transmit)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                // To QUIC, a datagram that cannot be sent is just lost.
                _ => return Poll::Ready(Ok(())),
            }
        }
    }
}

/// The kernel hands over several datagrams as one, and iroh has room only for single ones.
#[derive(Debug)]
struct Receiver {
    socket: Socket,
    addresses: Watchable<Vec<CustomAddr>>,
    batch: Vec<u8>,
    meta: RecvMeta,
    unread: Range<usize>,
}

impl CustomEndpoint for Receiver {
    fn watch_local_addrs(&self) -> n0_watcher::Direct<Vec<CustomAddr>> {
        self.addresses.watch()
    }

    fn create_sender(&self) -> Arc<dyn CustomSender> {
        Arc::new(self.socket.clone())
    }

    fn max_transmit_segments(&self) -> NonZeroUsize {
        self.socket.udp.1.max_gso_segments()
    }

    fn poll_recv(
        &mut self,
        context: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        metas: &mut [RecvMeta],
        senders: &mut [RecvInfo],
    ) -> Poll<io::Result<usize>> {
        let (udp, state) = &*self.socket.udp;
        while self.unread.is_empty() {
            ready!(udp.poll_recv_ready(context))?;
            let (batch, meta) = (&mut [IoSliceMut::new(&mut self.batch)], &mut self.meta);
            let receive = || state.recv(udp.into(), batch, std::slice::from_mut(meta));
            // Other errors are about single datagrams, which QUIC sends again.
            if udp.try_io(Interest::READABLE, receive).is_ok() {
                self.unread = 0..self.meta.len;
            }
        }
        let datagrams = self.batch[self.unread.clone()].chunks(self.meta.stride.max(1));
        let (sender, mut count) = (RecvInfo::new(encode(self.meta.addr), None), 0);
        for (datagram, buffer) in datagrams.zip(buffers) {
            let length = datagram.len().min(buffer.len());
            buffer[..length].copy_from_slice(&datagram[..length]);
            (metas[count].len, metas[count].stride) = (length, length);
            senders[count] = sender.clone();
            self.unread.start += datagram.len();
            count += 1;
        }
        Poll::Ready(Ok(count))
    }
}
