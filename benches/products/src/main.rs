//! The yardsticks for dppsp's own matrix kernels, printed as JSON.
//!
//! With no argument: one core's peak rate of fused multiply-adds, in GFLOP/s. With a JSON list of
//! linear layers: the milliseconds that ndarray and faer take for the products of one step.

mod libraries;
mod peak;

use std::time::Instant;

use serde_json::json;

/// The seconds of the fastest of many calls of `work`, so that interruptions do not count.
#[inline(always)]
fn fastest(mut work: impl FnMut()) -> f64 {
    let (began, mut fastest) = (Instant::now(), f64::INFINITY);
    while began.elapsed().as_secs_f64() < 0.3 {
        let call = Instant::now();
        work();
        fastest = fastest.min(call.elapsed().as_secs_f64());
    }
    fastest
}

fn main() -> serde_json::Result<()> {
    let result = match std::env::args().nth(1) {
        None => {
            let [single, half] = peak::peaks();
            json!({ "f32": single, "bf16": half })
        }
        Some(layers) => {
            let layers: Vec<libraries::Sizes> = serde_json::from_str(&layers)?;
            json!({
                "ndarray": libraries::milliseconds(&layers, libraries::with_ndarray),
                "faer": libraries::milliseconds(&layers, libraries::with_faer),
            })
        }
    };
    println!("{result}");
    Ok(())
}
