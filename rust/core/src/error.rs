use std::fmt;

/// Everything that can go wrong in this crate.
#[derive(Debug, PartialEq, Eq)]
pub enum Error {
    /// Two sizes that must agree do not.
    Size { what: &'static str, found: usize, expected: usize },
    /// A stack without frames.
    NoFrames,
    /// A pixel index past the end of a frame.
    Index { index: usize, pixels: usize },
    /// An image with more pixels than 32-bit indices reach.
    TooLarge { pixels: usize },
    /// Working memory could not be had.
    OutOfMemory { bytes: usize },
    /// The caller's interrupt check asked to stop. Outputs are partly written.
    Interrupted,
}

impl Error {
    pub(crate) fn check_size(
        what: &'static str,
        found: usize,
        expected: usize,
    ) -> Result<(), Self> {
        if found == expected {
            return Ok(());
        }
        Err(Self::Size { what, found, expected })
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Size { what, found, expected } => {
                write!(f, "{what} has {found} elements where {expected} are needed")
            }
            Self::NoFrames => write!(f, "there are no frames"),
            Self::Index { index, pixels } => {
                write!(f, "pixel {index} is outside a frame of {pixels} pixels")
            }
            Self::TooLarge { pixels } => {
                write!(f, "the map has {pixels} pixels, and the most is 2³⁰; crop or bin it")
            }
            Self::OutOfMemory { bytes } => {
                write!(f, "could not get {} MiB of working memory", bytes.div_ceil(1 << 20))
            }
            Self::Interrupted => write!(f, "interrupted"),
        }
    }
}

impl std::error::Error for Error {}
