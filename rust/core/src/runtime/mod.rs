//! Instruction sets, threads and working memory.

pub(crate) mod level;
pub(crate) mod memory;
pub(crate) mod pool;
