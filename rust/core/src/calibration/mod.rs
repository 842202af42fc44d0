//! The work of calibration that scales with its sample of points, all in double precision.
//!
//! A table has a row of all the points for each frame, parameter or whatever else it holds.

mod blocks;
mod fit;
mod jacobian;
mod model;
mod products;

pub use blocks::Table;
pub use fit::{fit_points, fitted_rows};
pub use jacobian::{Jacobian, Slopes};
pub use model::Points;
pub use products::class_sums;
