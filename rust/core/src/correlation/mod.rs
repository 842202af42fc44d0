//! Weighted sums over the frames of every pixel, and what follows from them.

mod demodulate;
mod finish;
mod polar;
mod staging;
mod sweep;
mod target;
mod transpose;
mod uncertainty;

pub use demodulate::{Limits, demodulate};
pub use target::Target;
pub use uncertainty::{Fit, uncertainty};
