//! Each source of derivatives, and the derivative check.

#[cfg(feature = "autodiff")]
mod autodiff;
mod check;
mod estimates;
