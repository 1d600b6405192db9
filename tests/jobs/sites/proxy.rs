//! Stands between a caller and a site's port, as a router does.

use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

#[derive(Default)]
pub struct Switches {
    pub is_cut: AtomicBool,
    /// Which of two addresses the caller seems to have. The other is dead.
    pub address: AtomicUsize,
    /// The bytes of the caller's datagrams.
    pub carried: AtomicUsize,
}

/// Gives the port to call. It works until the switches are dropped.
pub fn before(target: u16) -> (u16, Arc<Switches>) {
    let [front, backs @ ..] = [(); 3].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let (port, switches) = (
        front.local_addr().unwrap().port(),
        Arc::<Switches>::default(),
    );
    let shared = Arc::downgrade(&switches);
    for socket in backs.iter().chain([&front]) {
        socket.set_nonblocking(true).unwrap();
    }
    std::thread::spawn(move || {
        let (mut packet, mut caller) = ([0; 2000], None);
        while let Some(switches) = shared.upgrade() {
            let (back, is_open) = (
                &backs[switches.address.load(Relaxed)],
                !switches.is_cut.load(Relaxed),
            );
            while let Ok((length, from)) = front.recv_from(&mut packet) {
                caller = Some(from).filter(|_| is_open);
                switches.carried.fetch_add(length, Relaxed);
                let _ = is_open.then(|| back.send_to(&packet[..length], ("127.0.0.1", target)));
            }
            while let Ok(length) = back.recv(&mut packet) {
                let _ = caller.map(|caller| front.send_to(&packet[..length], caller));
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    });
    (port, switches)
}
