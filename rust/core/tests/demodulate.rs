//! The kernel against a plain sum, in a debug build whose assertions check every load.

use phasestep_core::{Element, Error, Level, Limits, Plane, Runner, Stack, Target, demodulate};

fn sums(
    samples: &[u16],
    (frames, pixels): (usize, usize),
    (frame_stride, pixel_stride): (usize, usize),
    weights: &[[f64; 3]],
    level: Level,
) -> Result<[Vec<f32>; 3], Error> {
    assert!((frames - 1) * frame_stride + (pixels - 1) * pixel_stride < samples.len());
    let strides = [2 * pixel_stride as isize];
    // SAFETY: the assertion keeps every frame inside `samples`, which outlives the stack.
    let planes = unsafe {
        let first = Plane::new(samples.as_ptr().cast(), Element::U16, false, &[pixels], &strides);
        (0..frames).map(|frame| first.offset((2 * frame * frame_stride) as isize)).collect()
    };
    let mut maps = [vec![0.0; pixels], vec![0.0; pixels], vec![0.0; pixels]];
    let target = Target::sums(maps.iter_mut().map(Vec::as_mut_slice).collect());
    let mut never = || false;
    let mut runner = Runner::new(level, Some(3), usize::MAX, &mut never);
    demodulate(&Stack::new(planes)?, weights, &Limits::default(), &target, &mut runner)?;
    Ok(maps)
}

#[test]
fn every_level_and_route_gives_the_plain_sums() {
    for (frames, pixels) in [(3, 1), (5, 63), (13, 65), (9, 8300), (300, 130)] {
        let samples: Vec<u16> = (0..2 * frames * pixels).map(|i| (i * i % 1021) as u16).collect();
        // These weights and samples are exact in `f32`, and so are their sums.
        let weight = |frame: usize, sum: usize| ((frame + sum) % 3) as f64 / 512.0;
        let weights: Vec<_> = (0..frames).map(|n| [0, 1, 2].map(|sum| weight(n, sum))).collect();
        for strides in [(pixels, 1), (1, frames), (2 * pixels, 2)] {
            let sample =
                |n: usize, pixel: usize| f64::from(samples[n * strides.0 + pixel * strides.1]);
            let expected = [0, 1, 2].map(|sum| {
                let total =
                    |pixel| (0..frames).map(|n| weight(n, sum) * sample(n, pixel)).sum::<f64>();
                (0..pixels).map(|pixel| total(pixel) as f32).collect::<Vec<_>>()
            });
            for &level in Level::available() {
                let found = sums(&samples, (frames, pixels), strides, &weights, level).unwrap();
                assert!(found == expected, "{} {frames} {pixels} {strides:?}", level.name());
            }
        }
    }
}

#[test]
fn a_wrong_number_of_weights_is_an_error() {
    let result = sums(&[0; 3], (3, 1), (1, 1), &[[0.0; 3]; 2], Level::available()[0]);
    assert!(matches!(result, Err(Error::Size { found: 2, expected: 3, .. })));
}
