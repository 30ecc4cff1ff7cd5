//! A segment's calibration, as format 1 stores it.
