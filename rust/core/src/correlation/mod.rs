//! Weighted sums over the frames of every pixel, and what follows from them.

mod demodulate;
mod field;
mod finish;
mod judging;
mod polar;
mod solve;
mod staging;
mod sweep;
mod target;
mod tiles;
mod transpose;
mod uncertainty;

pub use demodulate::demodulate;
pub(crate) use field::cos_sin;
pub use field::{Field, FieldFrame, FieldTask, demodulate_field};
pub use judging::{Expected, Glance, Noise, REFIT_FIGURES, refit, screen};
pub(crate) use sweep::{UNROLL, each, load, store};
pub use target::Target;
pub use tiles::{F32_WEIGHT_LIMIT, Limits};
pub use uncertainty::{Fit, uncertainty};
