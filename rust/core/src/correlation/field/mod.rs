//! Demodulation at shifts that vary across the field: a least-squares fit at every pixel.
//!
//! The model's columns are `g_n`, then `c_n·cos kθ_n` and `−c_n·sin kθ_n` for the fundamental and
//! each harmonic. A ridge on the harmonics lets go of them wherever the shifts alias them.

mod model;
mod piece;

use std::ops::Range;

pub use model::{Field, FieldFrame};
pub(crate) use model::{Line, Model, cos_sin};

use super::finish::{Finish, Screen};
use super::sweep::MAX_BLOCK;
use super::tiles::Limits;
use crate::runtime::pool::Shared;
use crate::samples::real::Real;
use crate::{Error, Runner, Stack, Target};
use piece::{Job, PIECE, Piece, Workspace};

/// What is done with the frames. Sums are those of the samples times each column, map after map.
pub enum FieldTask<'a, O> {
    Demodulate(Target<'a, O>),
    /// As `Demodulate`, from a stack of complete sums.
    Conclude(Target<'a, O>),
    /// The phase deviation and the residual, for a variance as in `Fit`.
    Uncertainty([&'a mut [O]; 2], Option<[f64; 2]>),
    Add(Vec<&'a mut [O]>),
}

pub fn demodulate_field<O: Real>(
    stack: &Stack,
    field: &Field,
    limits: &Limits,
    task: FieldTask<O>,
    runner: &mut Runner,
) -> Result<(), Error> {
    field.check(stack.pixels)?;
    limits.check(stack.pixels)?;
    let count =
        if let FieldTask::Conclude(_) = task { field.columns() } else { field.frames.len() };
    Error::check_size("the stack", stack.frames.len(), count)?;
    // As with uniform shifts, the misfit of floats needs double precision.
    let is_narrow = if let FieldTask::Uncertainty(..) = task { stack.is_integer() } else { true };
    if size_of::<O>() == 4 && stack.fits_f32() && is_narrow {
        run(stack, &Model::<f32>::new(field)?, limits, task, runner)
    } else {
        run(stack, &Model::<f64>::new(field)?, limits, task, runner)
    }
}

fn run<T: Real, O: Real>(
    stack: &Stack,
    model: &Model<T>,
    limits: &Limits,
    task: FieldTask<O>,
    runner: &mut Runner,
) -> Result<(), Error> {
    let level = runner.level;
    let (job, target) = match task {
        FieldTask::Demodulate(target) => (Job::Solve, target),
        FieldTask::Conclude(target) => (Job::SolveSums, target),
        FieldTask::Uncertainty(maps, variance) => (Job::Uncertainty(variance), Target::pair(maps)),
        FieldTask::Add(sums) => {
            Error::check_size("the list of sums", sums.len(), model.field.columns())?;
            sums.iter().try_for_each(|map| Error::check_size("a sum", map.len(), stack.pixels))?;
            let sums: Vec<_> = sums.into_iter().map(Shared::new).collect();
            return for_pieces(stack, model, limits, Job::Sum, runner, |space, pixels| {
                for (map, terms) in sums.iter().zip(space.projections.chunks(PIECE)) {
                    // SAFETY: pieces are disjoint, and each is handed to one thread once.
                    let part = unsafe { map.part(pixels.clone()) };
                    part.iter_mut().zip(terms).for_each(|(sum, &term)| *sum += O::of(term));
                }
            });
        }
    };
    target.check(stack.pixels)?;
    for_pieces(stack, model, limits, job, runner, |space, pixels| {
        let len = pixels.len().next_multiple_of(MAX_BLOCK);
        if let Some(plane) = &limits.keep {
            space.keep.resize(len, 0);
            plane.gather_bytes(pixels.start, &mut space.keep[..pixels.len()]);
        }
        let (screen, polar) = (Screen::new(&space.keep, limits, true), target.is_polar());
        let (sums, spread) =
            (&mut space.fit[..], matches!(job, Job::Uncertainty(..)).then_some(&space.spread[..]));
        // SAFETY: pieces are disjoint, and each is handed to one thread once.
        unsafe {
            target.fill(pixels, len, &mut space.results, |maps| {
                level.run(Finish { sums, instead: spread, len, maps, polar, screen, coming: None });
            });
        }
    })
}

/// Does `job` for each piece of each row, and hands it on with its pixels.
fn for_pieces<T: Real>(
    stack: &Stack,
    model: &Model<T>,
    limits: &Limits,
    job: Job,
    runner: &mut Runner,
    deliver: impl Fn(&mut Workspace<T>, Range<usize>) + Sync,
) -> Result<(), Error> {
    let (width, level) = (model.field.x.len(), runner.level);
    let (per_row, saturation) = (width.div_ceil(PIECE), limits.saturation.map(T::at_least));
    let cost = 8 * PIECE * model.field.frames.len();
    runner.for_each(
        per_row * model.field.y.len(),
        cost,
        || Workspace::new(model),
        |space, pieces| {
            for (row, left) in pieces.map(|piece| (piece / per_row, piece % per_row * PIECE)) {
                let pixels = row * width + left..row * width + width.min(left + PIECE);
                model.along_row(row, &mut space.line);
                level.run(Piece {
                    stack,
                    model,
                    job,
                    saturation,
                    left,
                    pixels: pixels.clone(),
                    space,
                });
                deliver(space, pixels);
            }
        },
    )
}
