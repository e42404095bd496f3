//! Each check finds its fault, and lets the corrected upgrade pass with no warning.

mod blame;
mod data;
mod gallery;
mod incidents;
mod opaque;
mod runtimes;
mod trust;
mod verdicts;
