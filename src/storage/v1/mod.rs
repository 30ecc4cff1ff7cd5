//! What format 1 wrote. These types are frozen: changing one changes what old bytes mean.

pub(crate) mod calibration;
pub(crate) mod functions;
