//! The transport on `torch.distributed`, which `_gloo.py` calls for it.

use dppsp::bindings::Host;
use numpy::PyArray1;
use numpy::ndarray::ArrayViewMut1;
use pyo3::prelude::*;

/// An object with the methods `send(array, rank)` and `receive(array, rank)`.
pub struct Gloo(pub Py<PyAny>);

impl Gloo {
    /// # Safety
    /// `bytes` must be valid for what the `method` does with them.
    unsafe fn transfer(&self, method: &str, bytes: *mut [u8], rank: usize) -> Result<(), String> {
        let outcome = Python::try_attach(|py| {
            let group = self.0.bind(py);
            // SAFETY: the caller's. Both methods block until they are done with the array.
            let array = unsafe {
                let view = ArrayViewMut1::from_shape_ptr(bytes.len(), bytes.cast::<u8>());
                PyArray1::borrow_from_array(&view, group.clone())
            };
            let called = group.call_method1(method, (array, rank));
            called.map(drop).map_err(|it| it.value(py).to_string())
        });
        outcome.unwrap_or_else(|| Err("Python is exiting".into()))
    }
}

impl Host for Gloo {
    fn send(&self, to: usize, bytes: &[u8]) -> Result<(), String> {
        // SAFETY: a send only reads.
        unsafe { self.transfer("send", std::ptr::from_ref(bytes).cast_mut(), to) }
    }

    fn receive(&self, from: usize, bytes: &mut [u8]) -> Result<(), String> {
        // SAFETY: they are borrowed for the whole call.
        unsafe { self.transfer("receive", bytes, from) }
    }
}
