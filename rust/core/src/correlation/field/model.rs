//! The shifts of every pixel, and the model's columns at them.

use std::f64::consts::{PI, TAU};

use fearless_simd::prelude::*;

use crate::Error;
use crate::correlation::polar::splat;
use crate::correlation::sweep::{Block, MAX_BLOCK, UNROLL, each, load, store};
use crate::runtime::memory::Aligned;
use crate::samples::real::{Real, Vector};

/// Rows that make it worth tabulating what they have in common.
const LEAST_ROWS: usize = 32;

/// A frame is `offset + flux·a + amplitude·b·cos(φ + θ)`, where
/// `θ = Σ polynomial[i, j]·yⁱ·xʲ + spherical·(cos α − 1)` in radians.
pub struct FieldFrame<'a> {
    pub offset: f64,
    pub flux: f64,
    pub amplitude: f64,
    pub spherical: f64,
    /// A square table, row by row.
    pub polynomial: &'a [f64],
}

pub struct Field<'a> {
    /// Of each column and each row.
    pub x: &'a [f64],
    pub y: &'a [f64],
    pub frames: Vec<FieldFrame<'a>>,
    /// `sin α = aperture·√(x² + y²)`.
    pub aperture: f64,
    /// Rising orders above the first, each with its ridge.
    pub harmonics: &'a [(usize, f64)],
}

impl Field<'_> {
    pub(crate) fn columns(&self) -> usize {
        3 + 2 * self.harmonics.len()
    }

    fn side(&self) -> usize {
        self.frames.first().map_or(0, |frame| frame.polynomial.len().isqrt()).max(1)
    }

    /// Whether every pixel has the same shifts.
    pub(crate) fn is_uniform(&self) -> bool {
        let is_flat = |frame: &FieldFrame| frame.polynomial.iter().skip(1).all(|&term| term == 0.0);
        self.aperture == 0.0 && self.frames.iter().all(is_flat)
    }

    /// The shift of each frame at one pixel.
    pub(crate) fn shifts_at(&self, pixel: usize) -> impl Iterator<Item = f64> {
        let (x, y) = (self.x[pixel % self.x.len()], self.y[pixel / self.x.len()]);
        let sag = (1.0 - self.aperture.powi(2) * (x * x + y * y)).sqrt() - 1.0;
        self.frames.iter().map(move |frame| {
            let rows = frame.polynomial.chunks(self.side()).rev();
            rows.fold(0.0, |sum, row| sum * y + evaluate(row.iter(), x)) + frame.spherical * sag
        })
    }

    pub(crate) fn check(&self, pixels: usize) -> Result<(), Error> {
        Error::check_size("a frame", pixels, self.x.len() * self.y.len())?;
        let mut sizes = self.frames.iter().map(|frame| frame.polynomial.len());
        sizes.try_for_each(|found| Error::check_size("a polynomial", found, self.side().pow(2)))
    }
}

/// A field in the type that it is worked in.
pub(crate) struct Model<'a, T> {
    pub field: &'a Field<'a>,
    side: usize,
    /// Padded to whole blocks.
    x: Vec<T>,
    /// Each frame's flux and offset.
    pub levels: Vec<[T; 2]>,
    /// If every shift is a part in x plus one in y, as with tilt: the cosines and sines of the first
    /// part, in the order of their use, by `MAX_BLOCK` columns and then by frame. Else nothing.
    across: Aligned<T>,
    /// If the shifts are uniform: each frame's two columns. Else nothing.
    uniform: Vec<[T; 2]>,
}

/// What is left of a field in one row.
#[derive(Default)]
pub(crate) struct Line<T> {
    /// Each frame's polynomial in x, in turns, from the highest power down.
    coefficients: Vec<T>,
    /// With `across`: each frame's two columns where x is zero.
    phasors: Vec<[T; 2]>,
    row: Option<usize>,
    /// `cos² α` where the row is nearest to the axis.
    nearest: T,
}

/// Where a block of pixels is.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a, S: Simd, T: Real> {
    /// The table `across`, from this block's first entry on.
    across: &'a [T],
    x: Block<S, T>,
    /// `cos α − 1`.
    sag: Block<S, T>,
}

impl<'a, T: Real> Model<'a, T> {
    pub(crate) fn new(field: &'a Field) -> Result<Self, Error> {
        let mut x: Vec<T> = field.x.iter().map(|&x| T::of(x)).collect();
        x.resize(x.len().next_multiple_of(MAX_BLOCK), T::default());
        let (side, mut across) = (field.side(), Aligned::new(0));
        let is_separable = |frame: &FieldFrame| {
            frame
                .polynomial
                .chunks(side)
                .skip(1)
                .all(|terms| terms[1..].iter().all(|&term| term == 0.0))
        };
        let columns = |frame: &FieldFrame| {
            let (sin, cos) = frame.polynomial[0].sin_cos();
            [cos, -sin].map(|part| T::of(frame.amplitude * part))
        };
        let mut uniform = Vec::new();
        if field.is_uniform() {
            uniform.extend(field.frames.iter().map(columns));
        } else if field.y.len() >= LEAST_ROWS
            && field.aperture == 0.0
            && field.frames.iter().all(is_separable)
        {
            across = Aligned::try_new(2 * x.len() * field.frames.len())?;
            let blocks = field
                .x
                .chunks(MAX_BLOCK)
                .flat_map(|x| field.frames.iter().map(move |frame| (x, frame)));
            for ((x, frame), out) in blocks.zip(across.chunks_mut(2 * MAX_BLOCK)) {
                for (column, &x) in x.iter().enumerate() {
                    let (sin, cos) = (x * evaluate(frame.polynomial[1..side].iter(), x)).sin_cos();
                    (out[column], out[MAX_BLOCK + column]) = (T::of(cos), T::of(sin));
                }
            }
        }
        let levels =
            field.frames.iter().map(|frame| [frame.flux, frame.offset].map(T::of)).collect();
        Ok(Self { field, side, x, levels, across, uniform })
    }

    pub(crate) fn along_row(&self, row: usize, line: &mut Line<T>) {
        if line.row.replace(row) == Some(row) || !self.uniform.is_empty() {
            return;
        }
        let y = self.field.y[row];
        line.nearest = T::of(1.0 - (self.field.aperture * y).powi(2));
        line.coefficients.clear();
        line.phasors.clear();
        for frame in &self.field.frames {
            let term =
                |power: usize| evaluate(frame.polynomial[power..].iter().step_by(self.side), y);
            if !self.across.is_empty() {
                let (sin, cos) = term(0).sin_cos();
                line.phasors.push([cos, -sin].map(|part| T::of(frame.amplitude * part)));
                continue;
            }
            line.coefficients.extend((0..self.side).rev().map(|power| {
                let turns = term(power) / TAU;
                // Whole turns would only cost precision.
                T::of(if power == 0 { turns - crate::maps::nearest(turns) } else { turns })
            }));
        }
    }

    #[inline(always)]
    pub(crate) fn place<S: Simd>(&self, simd: S, line: &Line<T>, column: usize) -> Place<'_, S, T> {
        let (x, spread) = (load::<S, T>(simd, &self.x[column..]), self.field.aperture.powi(2));
        let mut sag = [splat::<S, T>(simd, 0.0); UNROLL];
        if spread != 0.0 {
            let squares = each!(k => (x[k] * x[k]).mul_add(T::of(-spread), line.nearest));
            sag = each!(k => squares[k].sqrt() - T::of(1.0));
        }
        let first = column / MAX_BLOCK * 2 * MAX_BLOCK * self.levels.len() + column % MAX_BLOCK;
        Place { across: self.across.get(first..).unwrap_or_default(), x, sag }
    }

    /// The two columns of the fundamental in one frame.
    #[inline(always)]
    pub(crate) fn fundamental<S: Simd>(
        &self,
        line: &Line<T>,
        number: usize,
        place: &Place<S, T>,
    ) -> [Block<S, T>; 2] {
        let simd = place.x[0].token();
        if let Some(columns) = self.uniform.get(number) {
            return each!(j in [0, 1] => [Vector::<S, T>::splat(simd, columns[j]); UNROLL]);
        }
        if let Some(&[re, im]) = line.phasors.get(number) {
            let rows = &place.across[2 * MAX_BLOCK * number..];
            let (cos, sin) = (load::<S, T>(simd, rows), load::<S, T>(simd, &rows[MAX_BLOCK..]));
            return [
                each!(k => cos[k].mul_add(re, sin[k] * im)),
                each!(k => cos[k].mul_sub(im, sin[k] * re)),
            ];
        }
        let frame = &self.field.frames[number];
        let polynomial = &line.coefficients[number * self.side..][..self.side];
        let mut turns = [Vector::<S, T>::splat(simd, polynomial[0]); UNROLL];
        for &coefficient in &polynomial[1..] {
            turns = each!(k => turns[k].mul_add(place.x[k], coefficient));
        }
        if frame.spherical != 0.0 {
            turns =
                each!(k => place.sag[k].mul_add(T::of(frame.spherical * TAU.recip()), turns[k]));
        }
        let [cos, sin] = cos_sin::<S, T>(turns);
        [each!(k => cos[k] * T::of(frame.amplitude)), each!(k => sin[k] * T::of(-frame.amplitude))]
    }

    /// Writes a block of each column of one frame.
    #[inline(always)]
    pub(crate) fn tabulate<S: Simd>(
        &self,
        number: usize,
        [mut re, mut im]: [Block<S, T>; 2],
        out: &mut [T],
    ) {
        let (simd, block) = (re[0].token(), UNROLL * Vector::<S, T>::LEN);
        let scale =
            T::of(self.field.frames[number].amplitude.max(f32::MIN_POSITIVE.into()).recip());
        let (cos, sin) = (each!(k => re[k] * scale), each!(k => -im[k] * scale));
        store::<S, T>([Vector::<S, T>::splat(simd, self.levels[number][0]); UNROLL], out);
        store::<S, T>(re, &mut out[block..]);
        store::<S, T>(im, &mut out[2 * block..]);
        let mut reached = 1;
        for (index, &(order, _)) in self.field.harmonics.iter().enumerate() {
            for _ in std::mem::replace(&mut reached, order)..order {
                (re, im) = (
                    each!(k => re[k].mul_add(cos[k], im[k] * sin[k])),
                    each!(k => im[k].mul_sub(cos[k], re[k] * sin[k])),
                );
            }
            store::<S, T>(re, &mut out[(3 + 2 * index) * block..]);
            store::<S, T>(im, &mut out[(4 + 2 * index) * block..]);
        }
    }
}

/// A polynomial, from its terms in rising order.
fn evaluate<'a>(terms: impl DoubleEndedIterator<Item = &'a f64>, place: f64) -> f64 {
    terms.rev().fold(0.0, |sum, term| sum * place + term)
}

/// `±πⁿ/n!`: the series of `cos πt` and `sin πt`, in turn.
const SERIES: [f64; 22] = {
    let (mut terms, mut n) = ([1.0; 22], 1);
    while n < terms.len() {
        terms[n] = terms[n - 1] * PI / n as f64 * if n % 2 == 0 { -1.0 } else { 1.0 };
        n += 1;
    }
    terms
};

/// By way of half the angle, whose series are short for any part of a turn.
#[inline(always)]
pub(crate) fn cos_sin<S: Simd, T: Real>(turns: Block<S, T>) -> [Block<S, T>; 2] {
    let simd = turns[0].token();
    let part = each!(k => turns[k] - turns[k].round_ties_even());
    let squares = each!(k => part[k] * part[k]);
    // The highest powers that count in each precision.
    let highest = if size_of::<T>() == 4 { [12, 11] } else { [20, 21] };
    let mut halves = each!(j in [0, 1] => [splat::<S, T>(simd, SERIES[highest[j]]); UNROLL]);
    for (half, highest) in halves.iter_mut().zip(highest) {
        for step in 1..=highest / 2 {
            *half = each!(k => half[k].mul_add(squares[k], T::of(SERIES[highest - 2 * step])));
        }
    }
    let (cos, sin) = (halves[0], each!(k => halves[1][k] * part[k]));
    let twice = each!(k => sin[k] + sin[k]);
    [each!(k => (-twice[k]).mul_add(sin[k], T::of(1.0))), each!(k => twice[k] * cos[k])]
}
