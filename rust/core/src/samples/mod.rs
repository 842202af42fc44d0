//! Numbers of any type and layout, as they lie in the caller's memory.

pub(crate) mod element;
pub(crate) mod real;
pub(crate) mod stack;
