//! The field that is filtered, `weights·exp(iφ)`.
//!
//! It is read as angles and sizes, since a carrier or a neighbour is then taken out by subtraction.

use super::angles::wrap;
use crate::Plane;
use crate::maps::{Grid, stream};

pub(super) struct Field<'a> {
    pub phase: &'a Plane<'a>,
    pub weights: Option<&'a Plane<'a>>,
    pub grid: Grid,
}

impl Field<'_> {
    /// A row from column `first` on. Both are zero where either is missing, and outside the image.
    #[inline(always)]
    pub(super) fn load(&self, row: usize, first: usize, angles: &mut [f64], sizes: &mut [f64]) {
        let Grid { rows, columns } = self.grid;
        let len = if row < rows { angles.len().min(columns - first) } else { 0 };
        angles[len..].fill(f64::NAN);
        if len > 0 {
            stream(self.phase, row * columns + first, &mut angles[..len]);
            if let Some(weights) = self.weights {
                stream(weights, row * columns + first, &mut sizes[..len]);
            }
        }
        for (angle, size) in angles.iter_mut().zip(sizes) {
            let weight = if self.weights.is_some() { *size } else { 1.0 };
            let counts = angle.is_finite() & (weight > 0.0);
            (*angle, *size) = if counts { (wrap(*angle), weight) } else { (0.0, 0.0) };
        }
    }
}
